//! Whether Inkling would help, which the report says before anything else.

use serde::Serialize;

use super::survey::{History, Reach};
use super::what_if::{INKLING, WhatIf};
use crate::text::{count, percent, ratio, size};

/// A gain under this share of all requests, and of all bytes, is not worth running a daemon for.
const WORTHWHILE: f64 = 0.01;
/// With fewer cacheable requests, a simulation is mostly warm-up and chance.
pub const ENOUGH_REQUESTS: u64 = 2000;

#[derive(Clone, Debug, Serialize)]
pub struct Verdict {
    pub inkling_helps: bool,
    pub headline: String,
    pub reason: String,
}

impl Verdict {
    pub fn of(history: &History, what_if: Option<&WhatIf>, has_model: bool) -> Self {
        let no = |headline: &str, reason| Self { inkling_helps: false, headline: headline.into(), reason };
        let (total, cacheable) = (history.total, history.cacheable_traffic());
        let (of_requests, of_bytes) = (ratio(cacheable.requests, total.requests), ratio(cacheable.bytes, total.bytes));
        let little_to_cache =
            || no("Inkling would not help: there is little to cache", out_of_reach(history, of_requests, of_bytes));
        let Some(what_if) = what_if.filter(|_| of_requests.max(of_bytes) >= 5.0 * WORTHWHILE) else {
            return if total.requests == 0 {
                no("There are no requests", "Give a log that has traffic.".into())
            } else {
                little_to_cache()
            };
        };
        let too_short = || {
            let reason = format!(
                "It has {} cacheable requests. Give a longer one, best a week or more.",
                count(cacheable.requests)
            );
            no("This log is too short to show that Inkling would help", reason)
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
            what_if.policy.to_uppercase(),
        );
        if cacheable.requests < ENOUGH_REQUESTS {
            if of_requests < 0.2 { little_to_cache() } else { too_short() }
        } else if bound.hit_ratio.max(bound.byte_hit_ratio) < 3.0 * WORTHWHILE {
            let reason = format!(
                "Even a perfect cache would serve only {} of cacheable requests and {} of their bytes.",
                percent(bound.hit_ratio),
                percent(bound.byte_hit_ratio)
            );
            no("Inkling would not help: hardly any request could be a hit", reason)
        } else if gains.iter().any(|&gain| gain >= WORTHWHILE) && gains.iter().sum::<f64>() > 0.0 {
            Self { inkling_helps: true, headline: "Inkling would help".into(), reason: comparison }
        } else if of_requests < 0.2 {
            little_to_cache()
        } else if !has_model {
            too_short()
        } else {
            no("Inkling would not help at this cache size", comparison)
        }
    }
}

fn out_of_reach(history: &History, of_requests: f64, of_bytes: f64) -> String {
    let mut reason = format!("{} of requests and {} of bytes are cacheable.", percent(of_requests), percent(of_bytes));
    let others = history.reach.iter().filter(|share| share.name != Reach::Cacheable);
    if let Some(most) = others.max_by_key(|share| share.traffic.requests) {
        let share = percent(ratio(most.traffic.requests, history.total.requests));
        reason += &match most.name {
            Reach::Tunnel => {
                format!(" {share} of requests are HTTPS tunnels (CONNECT), whose content Squid cannot see or store.")
            }
            Reach::CutQuery => format!(
                " {share} of requests have their query cut from the log, so their objects cannot be told apart; \
                 `strip_query_terms off` would log it."
            ),
            other => format!(" The largest other part, {share} of requests, is: {}.", other.label()),
        };
    }
    reason
}
