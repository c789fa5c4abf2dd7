//! Counts what happened, in one pass and bounded memory. Clients and users are not counted.

mod misses;
mod objects;
mod ranking;
mod reach;
mod repeats;
mod sample;
mod timeline;
mod traffic;

use serde::Serialize;

pub use self::misses::{MissCause, Misses, Writer};
pub use self::objects::Objects;
use self::objects::{ObjectCounter, Role};
pub use self::ranking::{Entry, Named, Ranking};
pub use self::reach::Reach;
pub use self::repeats::UrlNotes;
pub use self::sample::Sample;
pub use self::timeline::Interval;
use self::timeline::{ServiceTimes, Timeline};
pub use self::traffic::Traffic;
use crate::cache::Facts;
use crate::features::Access;
use crate::log::Request;
use crate::text::size;

const MAX_HOSTS: usize = 100_000;
const MAX_CODES: usize = 10_000;
const TOP: usize = 20;
/// Replies up to 1 KB, up to 4 KB and so on, to over 256 MB.
const SIZE_CLASSES: usize = 11;

pub struct Survey {
    objects: ObjectCounter,
    hosts: Ranking,
    timeline: Timeline,
    reach: [Traffic; Reach::ALL.len()],
    sizes: [Traffic; SIZE_CLASSES],
    results: Ranking,
    statuses: Vec<Traffic>,
    types: Ranking,
    /// For a Squid whose stores are known, where their objects take space.
    simulates_cut_queries: bool,
    challenges: u64,
    has_headers: bool,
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

impl Survey {
    pub fn new(writer: Writer) -> Self {
        Self {
            simulates_cut_queries: writer.squid.is_some(),
            challenges: 0,
            has_headers: false,
            objects: ObjectCounter::start(writer),
            hosts: Ranking::new(MAX_HOSTS),
            timeline: Timeline::default(),
            reach: Default::default(),
            sizes: Default::default(),
            results: Ranking::new(MAX_CODES),
            statuses: vec![Traffic::default(); 1000],
            types: Ranking::new(MAX_CODES),
        }
    }

    /// `access` is there if the request is cacheable.
    pub fn add(&mut self, request: &Request, access: Option<&Access>) {
        let facts = Facts::of(request, access);
        let one = facts.map_or(Traffic::denial(request.bytes), |facts| Traffic::one(request.bytes, facts.access.hit));
        let reach = if access.is_some() { Reach::Cacheable } else { Reach::of_uncacheable(request) };
        let is_timed = access.is_some() || !matches!(reach, Reach::Tunnel | Reach::Denied) && !request.is_unserved();
        self.reach[reach as usize].add(one);
        self.timeline.add(request.time_ms, one, is_timed.then_some(request.elapsed_ms));
        self.results.add(request.result, one);
        self.statuses[usize::from(request.status.min(999))].add(one);
        self.has_headers |= request.hints.limit.is_some();
        let Some(facts) = facts else {
            self.challenges += u64::from(matches!(request.status, 401 | 407));
            return;
        };
        self.hosts.add(if reach == Reach::Other { "" } else { request.host() }, one);
        if request.method == "CONNECT" {
            return self.objects.add(request, one, facts, Role::Tunnel);
        }
        self.types.add(request.content_type, one);
        let class = (request.bytes.saturating_sub(1) | 256).ilog2() / 2 - 4;
        self.sizes[(class as usize).min(SIZE_CLASSES - 1)].add(one);
        let role = match reach {
            Reach::Cacheable => Role::Cacheable,
            Reach::CutQuery if self.simulates_cut_queries && request.is_storable() => Role::Simulated,
            _ => Role::Counted,
        };
        self.objects.add(request, one, facts, role);
    }

    /// What happened, and the counts for every URL and host behind it.
    pub(super) fn finish(self) -> (History, Objects, Ranking) {
        let objects = self.objects.finish();
        let (total, service_times) = self.timeline.total();
        let (by_requests, by_bytes) = (|traffic: &Traffic| traffic.requests, |traffic: &Traffic| traffic.bytes);
        let named = |traffics: &[Traffic], name: fn(usize) -> String| -> Vec<Named> {
            let used = traffics.iter().enumerate().filter(|(_, traffic)| traffic.requests > 0);
            used.map(|(index, &traffic)| Named { name: name(index), traffic }).collect()
        };
        let mut statuses = named(&self.statuses, |status| format!("{status:03}"));
        statuses.sort_by_key(|status| std::cmp::Reverse(status.traffic.requests));
        let shares = Reach::ALL.into_iter().zip(self.reach).map(|(name, traffic)| Share { name, traffic });
        let history = History {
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
            results: self.results.top(2 * TOP, by_requests),
            statuses,
            types: self.types.top(TOP, by_bytes),
            sizes: named(&self.sizes, |class| match class + 1 {
                SIZE_CLASSES => format!("over {}", size(256 << (2 * class))),
                _ => format!("up to {}", size(1024 << (2 * class))),
            }),
            hosts_by_requests: self.hosts.top(TOP, by_requests),
            hosts_by_bytes: self.hosts.top(TOP, by_bytes),
            urls_by_requests: objects.urls.top(TOP, by_requests),
            urls_by_bytes: objects.urls.top(TOP, by_bytes),
            top_lists_are_exact: !objects.urls.has_forgotten && !self.hosts.has_forgotten,
        };
        (history, objects, self.hosts)
    }
}
