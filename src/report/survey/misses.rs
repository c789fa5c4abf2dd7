//! The misses of a log by their cause.

use serde::Serialize;

use super::{Named, Ranking, Traffic};
use crate::cache::{Cache, Cause, Diagnosis, Facts, MissClassifier, Presence, Profile, Setting};
use crate::config::{Config, Mode};
use crate::features::{Circumstance, Features, History, Now, UrlKey};
use crate::log::split_url;
use crate::policy::{Objective, Settings};
use crate::squid::SquidConf;
use crate::text::ratio;

const MAX_OBJECTS: usize = 1 << 20;
const MAX_HOSTS: usize = 3000;
const TOP_HOSTS: usize = 3;

/// The Squid that wrote a log, as far as it is known.
#[derive(Clone, Debug, Default)]
pub struct Writer {
    pub squid: Option<Profile>,
    pub stores_nothing: bool,
    /// If the log shows Inkling's verdicts, it purged too.
    pub may_be_steered: bool,
}

impl Writer {
    pub fn of(config: &Config, conf: Option<&SquidConf>) -> Self {
        Self {
            squid: conf.and_then(SquidConf::profile),
            stores_nothing: conf.is_some_and(|conf| conf.caching_switch().is_some()),
            may_be_steered: config.file.is_none() || config.mode != Mode::Admit,
        }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct MissCause {
    pub name: Cause,
    pub requests: u64,
    /// What the origin sent.
    pub bytes: u64,
    /// The requests for which the log only makes this cause likely.
    pub likely_requests: u64,
    pub hosts: Vec<Named>,
    pub remedy: &'static str,
}

impl MissCause {
    /// Scales the causes of a sample's misses to the misses of `all`.
    pub fn scale(causes: &mut [Self], all: Traffic) {
        let served = all.served();
        let factor = |whole: u64, part: fn(&Self) -> u64| {
            let factor = ratio(whole, causes.iter().map(part).fold(0, u64::saturating_add));
            move |amount: u64| (amount as f64 * factor).round() as u64
        };
        let requests = factor(served.requests.saturating_sub(served.hits), |cause| cause.requests);
        let bytes = factor(served.bytes.saturating_sub(served.hit_bytes), |cause| cause.bytes);
        for cause in causes {
            (cause.requests, cause.bytes) = (requests(cause.requests), bytes(cause.bytes));
            cause.likely_requests = requests(cause.likely_requests);
            for Named { traffic, .. } in &mut cause.hosts {
                (traffic.requests, traffic.bytes) = (requests(traffic.requests), bytes(traffic.bytes));
            }
        }
    }

    /// Adds the causes of another proxy to `sums`, which stay in the order of their bytes.
    pub fn add_all(sums: &mut Vec<Self>, more: &[Self]) {
        for cause in more {
            let Some(sum) = sums.iter_mut().find(|sum| sum.name == cause.name) else {
                sums.push(cause.clone());
                continue;
            };
            (sum.requests, sum.bytes) = (sum.requests + cause.requests, sum.bytes.saturating_add(cause.bytes));
            sum.likely_requests += cause.likely_requests;
            let mut hosts: Ranking = Ranking::new(MAX_HOSTS);
            sum.hosts.iter().chain(&cause.hosts).for_each(|host| _ = hosts.add(&host.name, host.traffic));
            sum.hosts = hosts.top(TOP_HOSTS, |traffic| traffic.bytes);
        }
        sums.sort_by_key(|cause| std::cmp::Reverse(cause.bytes));
    }
}

pub struct Misses {
    writer: Writer,
    cache: Option<Cache>,
    classifier: MissClassifier,
    is_steered: bool,
    tick: u64,
    /// For each cause: its misses, how many were only likely, and their hosts.
    causes: [(Traffic, u64, Ranking); Cause::ALL.len()],
}

impl Misses {
    pub fn new(writer: Writer) -> Self {
        let cache = writer.squid.as_ref().map(|Profile { layout, policy, .. }| {
            let settings = Settings::new(0, Objective::default(), None);
            Cache::new(layout.clone(), policy, settings).trimmed_by_squid(policy).within(MAX_OBJECTS)
        });
        let causes = Cause::ALL.map(|_| (Traffic::default(), 0, Ranking::new(MAX_HOSTS)));
        Self { writer, cache, classifier: MissClassifier::new(MAX_OBJECTS), is_steered: false, tick: 0, causes }
    }

    /// `size` is the object's, as far as the log has shown it.
    pub fn add(&mut self, url: &str, facts: &Facts, size: u64) -> Option<Diagnosis> {
        self.is_steered |= facts.has_verdict && self.writer.may_be_steered;
        let presence = if facts.is_for_object() { self.play(facts, size) } else { Presence::Unknown };
        // No log shows a purge, so any object may have gone.
        let presence = if self.is_steered { Presence::Gone } else { presence };
        let layout = self.writer.squid.as_ref().map(|squid| &squid.layout);
        let setting = Setting {
            layout,
            stores_nothing: self.writer.stores_nothing,
            is_steered: self.is_steered,
            is_known: false,
        };
        let diagnosis = self.classifier.classify(url, facts, presence, setting)?;
        let ((traffic, likely, hosts), one) =
            (&mut self.causes[diagnosis.cause as usize], Traffic::one(facts.origin_bytes, false));
        traffic.add(one);
        *likely += u64::from(!diagnosis.is_certain);
        hosts.add(if url.starts_with("error:") { "" } else { split_url(url).0 }, one);
        Some(diagnosis)
    }

    /// Squid's own policies go by size and order alone, so the model needs no other features.
    fn play(&mut self, facts: &Facts, size: u64) -> Presence {
        let Some(cache) = &mut self.cache else { return Presence::Unknown };
        self.tick += 1;
        let (mut access, now) = (facts.access, Now { tick: self.tick, time_ms: facts.access.time_ms });
        let presence = cache.presence(&access, now, cache.eviction_age());
        // Squid fetched what the model holds, so it was another object under the same name.
        if presence == Presence::Sure && !access.hit && access.circumstance == Circumstance::Usual {
            access.circumstance = Circumstance::OtherVariant;
        }
        let history = History::seen_once(access.url, access.place, size.max(access.bytes), now);
        cache.apply(&access, &Features { history, ..Features::default() }, access.hit || facts.may_be_stored(), |_| {});
        presence
    }

    pub fn latest(&self, url: UrlKey) -> Option<Diagnosis> {
        self.classifier.latest_miss(url)
    }

    /// Those that occurred, the most bytes first.
    pub fn causes(&self) -> Vec<MissCause> {
        let cause = |(name, (traffic, likely_requests, hosts)): (Cause, &(Traffic, u64, Ranking))| MissCause {
            name,
            requests: traffic.requests,
            bytes: traffic.bytes,
            likely_requests: *likely_requests,
            hosts: hosts.top(TOP_HOSTS, |traffic| traffic.bytes),
            remedy: name.remedy(),
        };
        let mut causes: Vec<_> =
            Cause::ALL.into_iter().zip(&self.causes).map(cause).filter(|cause| cause.requests > 0).collect();
        causes.sort_by_key(|cause| std::cmp::Reverse(cause.bytes));
        causes
    }
}
