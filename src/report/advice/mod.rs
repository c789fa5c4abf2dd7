//! What to change, ranked by what is at stake.

mod fetching;
mod lines;
mod mirrors;
mod room;
mod storing;
mod trial;

use serde::Serialize;

use self::room::Curves;
use self::trial::{Stake, Trial};
use super::Premises;
use super::survey::{History, MissCause, Ranking, Sample, UrlNotes};
use super::verdict::ENOUGH_REQUESTS;
use super::waste::Waste;
use super::what_if::WhatIf;
use crate::text::ratio;

/// Advice needs this share of all requests or of all bytes at stake.
const MIN_STAKE: f64 = 0.005;
const MAX_EXAMPLES: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Topic {
    Inkling,
    CacheSize,
    Policy,
    MaximumObjectSize,
    NeverHit,
    Mirrors,
    CacheMem,
    RangeOffsetLimit,
    CollapsedForwarding,
    Lifetime,
}

#[derive(Clone, Debug, Serialize)]
pub struct Advice {
    pub topic: Topic,
    pub title: String,
    /// Over the log's whole period. Below zero where the one is paid for with the other.
    pub hits_at_stake: i64,
    pub bytes_at_stake: i64,
    pub evidence: Vec<String>,
    pub squid_conf: Vec<String>,
    /// What it costs, or where it may break HTTP's caching rules.
    pub caution: Option<&'static str>,
}

impl Advice {
    fn new(topic: Topic, title: String, stake: Stake, evidence: Vec<String>, squid_conf: Vec<String>) -> Self {
        Self {
            topic,
            title,
            hits_at_stake: stake.hits,
            bytes_at_stake: stake.bytes,
            evidence,
            squid_conf,
            caution: None,
        }
    }
}

/// Advice on what single URLs show. It needs no curves, and so can be worked out beside them.
pub fn on_objects(
    urls: &Ranking<UrlNotes>,
    causes: &[MissCause],
    waste: &Waste<'_>,
    sample: &Sample,
    premises: &Premises,
) -> Vec<Advice> {
    let trial = Trial::new(sample, premises);
    let all = [
        storing::object_size(waste, &trial, premises),
        fetching::ranges(urls, &trial, premises),
        fetching::collapsing(causes, premises),
        mirrors::advice(urls, &trial, premises),
    ];
    all.into_iter().chain(storing::lifetimes_and_hosts(waste, urls, &trial)).flatten().collect()
}

/// Adds what the curves show to `all`, and keeps what is worth doing.
pub fn ranked(
    mut all: Vec<Advice>,
    history: &History,
    what_if: Option<&WhatIf>,
    advises_inkling: bool,
    premises: &Premises,
) -> Vec<Advice> {
    if premises.caching_switch().is_some() {
        return Vec::new();
    }
    if let Some(what_if) = what_if.filter(|_| history.cacheable >= ENOUGH_REQUESTS) {
        let curves = Curves { what_if, premises, traffic: history.cacheable_traffic() };
        all.extend(
            [advises_inkling.then(|| curves.inkling()), curves.cache_size(), curves.policy()].into_iter().flatten(),
        );
    }
    let (share, served) = (|part: i64, whole: u64| ratio(part.max(0) as u64, whole), history.total.served());
    let stake =
        |advice: &Advice| share(advice.hits_at_stake, served.requests).max(share(advice.bytes_at_stake, served.bytes));
    all.retain(|advice| stake(advice) >= MIN_STAKE);
    all.sort_by(|a, b| stake(b).total_cmp(&stake(a)));
    all
}
