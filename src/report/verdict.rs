//! Whether Inkling would help, which the report says before anything else.

use serde::Serialize;

use super::Premises;
use super::survey::{History, Reach};
use super::what_if::{CapacitySource, INKLING, WhatIf};
use crate::store::Saved;
use crate::text::{count, percent, ratio, size};

/// A gain under this share of all requests, and of all bytes, is not worth running a daemon for.
const WORTHWHILE: f64 = 0.01;
/// With fewer cacheable requests, a simulation is mostly warm-up and chance.
pub const ENOUGH_REQUESTS: u64 = 2000;
/// A simulation whose hit ratio is further than this from the logged one is not of this cache.
const MAX_DISTANCE: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Answer {
    Yes,
    /// The simulation says so, but it rests on a guess or does not fit the log.
    Maybe,
    No,
}

#[derive(Clone, Debug, Serialize)]
pub struct Verdict {
    pub answer: Answer,
    pub inkling_helps: bool,
    pub headline: String,
    pub reason: String,
}

impl Verdict {
    /// A gain that the daemon has measured says more than any simulation.
    pub fn measured(saved: &Saved) -> Option<Self> {
        let gains = [saved.hit_ratio, saved.byte_hit_ratio];
        let (answer, headline) = match is_worthwhile(gains) {
            true => (Answer::Yes, "Inkling helps"),
            false => (Answer::No, "Inkling has not helped"),
        };
        let reason = format!("Measured against a stock Squid, the origin was spared {saved}.");
        (saved.steered && saved.requests >= ENOUGH_REQUESTS).then(|| Self {
            answer,
            inkling_helps: answer == Answer::Yes,
            headline: headline.into(),
            reason,
        })
    }

    pub fn of(history: &History, what_if: Option<&WhatIf>, has_model: bool, premises: &Premises) -> Self {
        let no = |headline: &str, reason| Self {
            answer: Answer::No,
            inkling_helps: false,
            headline: headline.into(),
            reason,
        };
        let (total, cacheable) = (history.total.served(), history.cacheable_traffic());
        let (of_requests, of_bytes) = (ratio(cacheable.requests, total.requests), ratio(cacheable.bytes, total.bytes));
        let little_to_cache =
            || no("Inkling would not help: there is little to cache", out_of_reach(history, of_requests, of_bytes));
        if let Some(line) = premises.caching_switch() {
            return no("Inkling would not help: caching is off", format!("`{line}` in squid.conf turns caching off."));
        } else if history.total.requests == 0 {
            return no("There are no requests", "Give a log that has traffic.".into());
        } else if of_requests.max(of_bytes) < 5.0 * WORTHWHILE {
            return little_to_cache();
        }
        let too_short = || {
            let reason = format!(
                "It has {} cacheable requests. Give a longer one, best a week or more.",
                count(cacheable.requests)
            );
            no("This log is too short to show that Inkling would help", reason)
        };
        let Some(what_if) = what_if.filter(|_| cacheable.requests >= ENOUGH_REQUESTS) else {
            return if of_requests < 0.2 { little_to_cache() } else { too_short() };
        };
        let (stock, learned) = (what_if.stock().ratios, what_if.today.score(INKLING).ratios);
        let bound = what_if.points.last().map(|point| point.offline_bound).unwrap_or_default();
        let gains = [
            (learned.hit_ratio - stock.hit_ratio) * of_requests,
            (learned.byte_hit_ratio - stock.byte_hit_ratio) * of_bytes,
        ];
        let comparison = format!(
            "In a simulated {} cache it serves {} of cacheable requests and {} of their bytes, against {} and {} for Squid's {}.",
            size(what_if.capacity_bytes),
            percent(learned.hit_ratio),
            percent(learned.byte_hit_ratio),
            percent(stock.hit_ratio),
            percent(stock.byte_hit_ratio),
            what_if.stock_name(),
        );
        let doubt = doubt(what_if);
        let comparison = [Some(comparison), doubt.clone().or_else(|| unchecked(what_if))]
            .into_iter()
            .flatten()
            .collect::<Vec<_>>()
            .join(" ");
        if bound.hit_ratio.max(bound.byte_hit_ratio) < 3.0 * WORTHWHILE {
            let reason = format!(
                "Even a perfect cache would serve only {} of cacheable requests and {} of their bytes.",
                percent(bound.hit_ratio),
                percent(bound.byte_hit_ratio)
            );
            no("Inkling would not help: hardly any request could be a hit", reason)
        } else if is_worthwhile(gains) {
            let (answer, headline) = match (doubt, what_if.capacity_source) {
                (None, _) => (Answer::Yes, "Inkling would help".into()),
                (_, CapacitySource::Given) => {
                    (Answer::Maybe, "Inkling may help, but the simulation does not fit the log".into())
                }
                _ => (
                    Answer::Maybe,
                    format!("Inkling may help, if your cache holds about {}", size(what_if.capacity_bytes)),
                ),
            };
            Self { answer, inkling_helps: answer == Answer::Yes, headline, reason: comparison }
        } else if of_requests < 0.2 {
            little_to_cache()
        } else if !has_model {
            too_short()
        } else {
            no("Inkling would not help at this cache size", comparison)
        }
    }
}

fn is_worthwhile(gains: [f64; 2]) -> bool {
    gains.iter().any(|&gain| gain >= WORTHWHILE) && gains.iter().sum::<f64>() > 0.0
}

/// Why the simulation may not be of this cache.
fn doubt(what_if: &WhatIf) -> Option<String> {
    let (logged, simulated) = (what_if.logged.hit_ratio, what_if.stock().ratios.hit_ratio);
    let guess = (what_if.capacity_source != CapacitySource::Given)
        .then(|| "That size is a guess; give the real one by --capacity or --squid-conf.".into());
    let misfit = (logged > 0.0 && (logged - simulated).abs() > MAX_DISTANCE).then(|| {
        format!(
            "The log shows {} of hits, far from the simulated {}: the size may be wrong, the cache may have been warm or \
             steered, or misses may have causes that the simulation lacks.",
            percent(logged),
            percent(simulated)
        )
    });
    [guess, misfit].into_iter().flatten().reduce(|one: String, other| format!("{one} {other}"))
}

fn unchecked(what_if: &WhatIf) -> Option<String> {
    (what_if.logged.hit_ratio == 0.0)
        .then(|| "The log shows no hits, so the simulation could not be checked against it.".into())
}

fn out_of_reach(history: &History, of_requests: f64, of_bytes: f64) -> String {
    let mut reason = format!("{} of requests and {} of bytes are cacheable.", percent(of_requests), percent(of_bytes));
    let others = history.reach.iter().filter(|share| !matches!(share.name, Reach::Cacheable | Reach::Denied));
    if let Some(most) = others.max_by_key(|share| share.traffic.requests) {
        let share = percent(ratio(most.traffic.requests, history.total.served().requests));
        reason += &match most.name {
            Reach::Tunnel => {
                format!(" {share} of requests are HTTPS tunnels (CONNECT), whose content Squid cannot see or store.")
            }
            Reach::CutQuery => format!(
                " {share} of requests have their query cut from the log, so their objects cannot be told apart; \
                 Inkling's own log can."
            ),
            other => format!(" The largest other part, {share} of requests, is: {}.", other.label()),
        };
    }
    reason
}
