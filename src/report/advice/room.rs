//! Advice on the cache's room and on who gets it, from the curves.

use super::trial::Stake;
use super::{Advice, Topic, lines};
use crate::report::Premises;
use crate::report::survey::Traffic;
use crate::report::what_if::{CapacitySource, INKLING, Ratios, SQUID_POLICIES, Score, WhatIf};
use crate::text::{percent, size};

/// A cache is large enough when it gets this share of what the largest one gets.
const LARGE_ENOUGH: f64 = 0.9;

pub struct Curves<'a> {
    pub what_if: &'a WhatIf,
    pub premises: &'a Premises,
    pub traffic: Traffic,
}

impl Curves<'_> {
    /// Advice to go from today's simulated ratios to `better` ones.
    fn advice(&self, topic: Topic, title: String, better: Ratios, squid_conf: Vec<String>) -> Advice {
        let (today, capacity) = (self.what_if.stock().ratios, size(self.what_if.capacity_bytes));
        let mut evidence = vec![format!(
            "Simulated against {} at {capacity}: hits go from {} to {} of cacheable requests, and from {} to {} of their bytes.",
            self.what_if.stock_name(),
            percent(today.hit_ratio),
            percent(better.hit_ratio),
            percent(today.byte_hit_ratio),
            percent(better.byte_hit_ratio)
        )];
        if self.what_if.capacity_source != CapacitySource::Given {
            evidence.push("Today's size is a guess; give it by --capacity or --squid-conf.".into());
        }
        let hits = ((better.hit_ratio - today.hit_ratio) * self.traffic.requests as f64) as i64;
        let bytes = ((better.byte_hit_ratio - today.byte_hit_ratio) * self.traffic.bytes as f64) as i64;
        Advice::new(topic, title, Stake { hits, bytes }, evidence, squid_conf)
    }

    pub fn inkling(&self) -> Advice {
        let (learned, obstacle) = (self.what_if.today.score(INKLING), self.premises.obstacle_to_purging());
        let lines = vec!["# `inkling setup` shows the lines, and `inkling setup --apply` adds them".into()];
        let title =
            if obstacle.is_some() { "Let Inkling decide what is stored" } else { "Let Inkling steer the cache" };
        let mut advice = self.advice(Topic::Inkling, title.into(), learned.ratios, lines);
        advice.evidence.extend(obstacle.map(|why| format!("That is the gain of admission alone, since {why}.")));
        let [before, after] = [self.what_if.stock(), learned].map(|score| percent(score.written_ratio));
        advice.evidence.push(format!("Disk writes go from {before} to {after} of cacheable bytes."));
        advice.evidence.extend(self.better_stock().map(|Score { policy, ratios, .. }| {
            let [hits, bytes] = [ratios.hit_ratio, ratios.byte_hit_ratio].map(percent);
            format!("The best of Squid's own policies, {}, gets {hits} and {bytes}.", policy.to_uppercase())
        }));
        advice
    }

    pub fn cache_size(&self) -> Option<Advice> {
        let (WhatIf { points, policy, capacity_bytes, .. }, conf) = (self.what_if, self.premises.conf.as_ref());
        let most = points.last()?.score(policy).ratios;
        let (capacity, ratios) =
            points.iter().map(|point| (point.capacity_bytes, point.score(policy).ratios)).find(|(_, ratios)| {
                ratios.hit_ratio >= LARGE_ENOUGH * most.hit_ratio
                    && ratios.byte_hit_ratio >= LARGE_ENOUGH * most.byte_hit_ratio
            })?;
        let (topic, title) = match conf.is_some_and(lines::has_no_disk) {
            true => {
                (Topic::CacheMem, format!("Give the cache {} of memory, or a cache_dir of that size", size(capacity)))
            }
            false => (Topic::CacheSize, format!("Give the cache {}", size(capacity))),
        };
        (capacity > *capacity_bytes).then(|| self.advice(topic, title, ratios, lines::cache_size(conf, capacity)))
    }

    /// The best of Squid's own policies, if that is another than today's, and this Squid can be given one.
    fn better_stock(&self) -> Option<Score> {
        let merit = |score: &Score| score.ratios.hit_ratio + score.ratios.byte_hit_ratio;
        let best = SQUID_POLICIES
            .map(|policy| self.what_if.today.score(policy))
            .into_iter()
            .max_by(|a, b| merit(a).total_cmp(&merit(b)));
        let takes_policy = self.premises.conf.as_ref().is_none_or(|conf| conf.storage().takes_replacement_policy());
        best.filter(|best| takes_policy && best.policy != self.what_if.policy)
    }

    pub fn policy(&self) -> Option<Advice> {
        let best = self.better_stock()?;
        let name = if best.policy == "lru" { "lru".into() } else { format!("heap {}", best.policy.to_uppercase()) };
        let lines = lines::policy(self.premises.conf.as_ref(), &name);
        Some(self.advice(Topic::Policy, format!("Switch Squid's own policy to {name}"), best.ratios, lines))
    }
}
