//! The sums of a survey. They need no order, so ClickHouse can add them up just as well.

use serde::Serialize;

use super::timeline::{ServiceTimes, Timeline};
use super::{Interval, Named, Ranking, Reach, Traffic};
use crate::cache::Facts;
use crate::features::Access;
use crate::log::Request;
use crate::text::size;

const MAX_CODES: usize = 10_000;
/// Replies up to 1 KB, up to 4 KB and so on, to over 256 MB.
const SIZE_CLASSES: usize = 11;

/// How a request is counted.
#[derive(Clone, Copy, Debug)]
pub struct Class {
    pub reach: Reach,
    pub is_hit: bool,
    /// Whether its time is a service time.
    pub is_timed: bool,
    /// It is from Inkling's log.
    pub has_headers: bool,
}

impl Class {
    /// `access` is there if the request is cacheable.
    pub fn of(request: &Request, access: Option<&Access>) -> Self {
        let reach = if access.is_some() { Reach::Cacheable } else { Reach::of_uncacheable(request) };
        let is_hit = || Facts::of(request, None).is_some_and(|facts| facts.access.hit);
        Self {
            reach,
            is_hit: access.map_or_else(is_hit, |access| access.hit),
            is_timed: access.is_some() || !matches!(reach, Reach::Tunnel | Reach::Denied) && !request.is_unserved(),
            has_headers: request.hints.limit.is_some(),
        }
    }

    pub fn traffic(self, requests: u64, bytes: u64) -> Traffic {
        let all = Traffic { requests, bytes, ..Traffic::default() };
        match self.reach {
            Reach::Denied => Traffic { denied: requests, denied_bytes: bytes, ..all },
            _ if self.is_hit => Traffic { hits: requests, hit_bytes: bytes, ..all },
            _ => all,
        }
    }

    /// Empty for Squid's own messages.
    pub fn host<'a>(self, request: &Request<'a>) -> &'a str {
        if self.reach == Reach::Other { "" } else { request.host() }
    }
}

pub struct Totals {
    /// Of all but denials.
    pub hosts: Ranking,
    pub timeline: Timeline,
    reach: [Traffic; Reach::ALL.len()],
    sizes: [Traffic; SIZE_CLASSES],
    results: Ranking,
    statuses: Vec<Traffic>,
    types: Ranking,
    challenges: u64,
    has_headers: bool,
}

impl Default for Totals {
    fn default() -> Self {
        Self {
            challenges: 0,
            has_headers: false,
            hosts: Ranking::new(Self::MAX_HOSTS),
            timeline: Timeline::default(),
            reach: Default::default(),
            sizes: Default::default(),
            results: Ranking::new(MAX_CODES),
            statuses: vec![Traffic::default(); 1000],
            types: Ranking::new(MAX_CODES),
        }
    }
}

#[derive(Serialize)]
pub struct Share {
    pub name: Reach,
    #[serde(flatten)]
    pub traffic: Traffic,
}

/// What happened.
#[derive(Serialize)]
pub struct History {
    #[serde(flatten)]
    pub total: Traffic,
    pub cacheable: u64,
    /// Requests for a password, and other refusals. They are among the `requests`, but not the `served`.
    pub challenges: u64,
    pub denials: u64,
    /// Whether any line is from Inkling's log.
    pub has_headers: bool,
    /// Without Squid's result codes, a log cannot show hits.
    pub has_result_codes: bool,
    /// Seconds since 1970.
    pub first_time: Option<i64>,
    pub last_time: Option<i64>,
    #[serde(flatten)]
    pub service_times: ServiceTimes,
    pub interval_seconds: i64,
    pub timeline: Vec<Interval>,
    pub reach: Vec<Share>,
    pub results: Vec<Named>,
    pub statuses: Vec<Named>,
    pub types: Vec<Named>,
    pub sizes: Vec<Named>,
    pub hosts_by_requests: Vec<Named>,
    pub hosts_by_bytes: Vec<Named>,
    pub urls_by_requests: Vec<Named>,
    pub urls_by_bytes: Vec<Named>,
    /// False if there were too many hosts or URLs to keep, so that their counts may be low.
    pub top_lists_are_exact: bool,
}

impl History {
    pub fn share(&self, reach: Reach) -> Traffic {
        self.reach.iter().find(|share| share.name == reach).map(|share| share.traffic).unwrap_or_default()
    }

    pub fn cacheable_traffic(&self) -> Traffic {
        self.share(Reach::Cacheable)
    }
}

impl Totals {
    pub const MAX_HOSTS: usize = 100_000;
    /// The length of a list of hosts or URLs.
    pub const TOP: usize = 20;

    /// Adds requests that have the class, result, status, type and size class of `like`, to all but hosts and timeline.
    pub fn add(&mut self, class: Class, like: &Request, traffic: Traffic) {
        self.reach[class.reach as usize].add(traffic);
        self.results.add(like.result, traffic);
        self.statuses[usize::from(like.status.min(999))].add(traffic);
        self.has_headers |= class.has_headers;
        match class.reach {
            Reach::Denied if matches!(like.status, 401 | 407) => self.challenges += traffic.requests,
            Reach::Denied | Reach::Tunnel => {}
            _ => {
                self.types.add(like.content_type, traffic);
                let size_class = (like.bytes.saturating_sub(1) | 256).ilog2() / 2 - 4;
                self.sizes[(size_class as usize).min(SIZE_CLASSES - 1)].add(traffic);
            }
        }
    }

    pub fn history<T: Default>(&self, urls: &Ranking<T>) -> History {
        let (total, service_times) = self.timeline.total();
        let (by_requests, by_bytes) = (|traffic: &Traffic| traffic.requests, |traffic: &Traffic| traffic.bytes);
        let named = |traffics: &[Traffic], name: fn(usize) -> String| -> Vec<Named> {
            let used = traffics.iter().enumerate().filter(|(_, traffic)| traffic.requests > 0);
            used.map(|(index, &traffic)| Named { name: name(index), traffic }).collect()
        };
        let mut statuses = named(&self.statuses, |status| format!("{status:03}"));
        statuses.sort_by_key(|status| std::cmp::Reverse(status.traffic.requests));
        let shares = Reach::ALL.into_iter().zip(self.reach).map(|(name, traffic)| Share { name, traffic });
        History {
            total,
            cacheable: self.reach[Reach::Cacheable as usize].requests,
            challenges: self.challenges,
            denials: total.denied - self.challenges,
            has_headers: self.has_headers,
            has_result_codes: self.results.entries.iter().any(|entry| !entry.name.is_empty()),
            first_time: self.timeline.span.map(|span| span.0),
            last_time: self.timeline.span.map(|span| span.1),
            service_times,
            interval_seconds: self.timeline.width(),
            timeline: self.timeline.intervals(),
            reach: shares.filter(|share| share.traffic.requests > 0).collect(),
            results: self.results.top(2 * Self::TOP, by_requests),
            statuses,
            types: self.types.top(Self::TOP, by_bytes),
            sizes: named(&self.sizes, |class| match class + 1 {
                SIZE_CLASSES => format!("over {}", size(256 << (2 * class))),
                _ => format!("up to {}", size(1024 << (2 * class))),
            }),
            hosts_by_requests: self.hosts.top(Self::TOP, by_requests),
            hosts_by_bytes: self.hosts.top(Self::TOP, by_bytes),
            urls_by_requests: urls.top(Self::TOP, by_requests),
            urls_by_bytes: urls.top(Self::TOP, by_bytes),
            top_lists_are_exact: !urls.has_forgotten && !self.hosts.has_forgotten,
        }
    }
}
