//! What to change, ranked by what is at stake.

use serde::Serialize;

use super::mirrors::MirroredFile;
use super::survey::{History, Traffic};
use super::verdict::{ENOUGH_REQUESTS, Verdict};
use super::waste::{DISK_LIMIT, MEMORY_LIMIT, Refetched, Waste};
use super::what_if::{CapacitySource, INKLING, Ratios, SQUID_POLICIES, Score, WhatIf};
use crate::log::split_url;
use crate::text::{count, percent, ratio, size};

/// Advice needs this share of all requests or of all bytes at stake.
const MIN_STAKE: f64 = 0.005;
const MAX_EXAMPLES: usize = 5;
/// A cache is large enough when it gets this share of what the largest one gets.
const LARGE_ENOUGH: f64 = 0.9;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Topic {
    #[default]
    Inkling,
    CacheSize,
    Policy,
    MaximumObjectSize,
    NeverHit,
    Mirrors,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Advice {
    pub topic: Topic,
    pub title: String,
    /// Over the log's whole period. Below zero where the one is paid for with the other.
    pub hits_at_stake: i64,
    pub bytes_at_stake: i64,
    pub evidence: Vec<String>,
    pub squid_conf: Vec<String>,
    /// Where it takes, or may take, breaking HTTP's caching rules.
    pub caution: Option<&'static str>,
}

pub fn ranked(
    history: &History,
    what_if: Option<&WhatIf>,
    verdict: &Verdict,
    waste: &Waste,
    mirrors: &[MirroredFile],
) -> Vec<Advice> {
    let mut all: Vec<Advice> =
        [object_size(waste), never_hit(waste), mirrored(mirrors)].into_iter().flatten().collect();
    if let Some(what_if) = what_if.filter(|_| history.cacheable >= ENOUGH_REQUESTS) {
        let simulated = Simulated { what_if, traffic: history.cacheable_traffic() };
        all.extend(
            [verdict.inkling_helps.then(|| simulated.inkling()), simulated.cache_size(), simulated.policy()]
                .into_iter()
                .flatten(),
        );
    }
    let share = |part: i64, whole| ratio(part.max(0) as u64, whole);
    let stake = |advice: &Advice| {
        share(advice.hits_at_stake, history.total.requests).max(share(advice.bytes_at_stake, history.total.bytes))
    };
    all.retain(|advice| stake(advice) >= MIN_STAKE);
    all.sort_by(|a, b| stake(b).total_cmp(&stake(a)));
    all
}

struct Simulated<'a> {
    what_if: &'a WhatIf,
    traffic: Traffic,
}

impl Simulated<'_> {
    /// Advice to go from today's simulated ratios to `better` ones.
    fn advice(&self, topic: Topic, title: String, better: Ratios, squid_conf: Vec<String>) -> Advice {
        let (today, capacity) = (self.what_if.stock().ratios, size(self.what_if.capacity_bytes));
        let evidence = vec![format!(
            "Simulated against {} at {capacity}: hits go from {} to {} of cacheable requests, and from {} to {} of their bytes.",
            self.what_if.policy.to_uppercase(),
            percent(today.hit_ratio),
            percent(better.hit_ratio),
            percent(today.byte_hit_ratio),
            percent(better.byte_hit_ratio)
        )];
        let hits_at_stake = ((better.hit_ratio - today.hit_ratio) * self.traffic.requests as f64) as i64;
        let bytes_at_stake = ((better.byte_hit_ratio - today.byte_hit_ratio) * self.traffic.bytes as f64) as i64;
        Advice { topic, title, hits_at_stake, bytes_at_stake, evidence, squid_conf, caution: None }
    }

    fn inkling(&self) -> Advice {
        let learned = self.what_if.today.score(INKLING);
        let lines = vec!["# `inkling setup` shows the lines, and `inkling setup --apply` adds them".into()];
        let mut advice = self.advice(Topic::Inkling, "Let Inkling steer the cache".into(), learned.ratios, lines);
        let [before, after] = [self.what_if.stock(), learned].map(|score| percent(score.written_ratio));
        advice.evidence.push(format!("Disk writes go from {before} to {after} of cacheable bytes."));
        let (policy, Ratios { hit_ratio, byte_hit_ratio }) = (self.best_stock().policy, self.best_stock().ratios);
        let [hits, bytes] = [hit_ratio, byte_hit_ratio].map(percent);
        let rival = format!("The best of Squid's own policies, {}, gets {hits} and {bytes}.", policy.to_uppercase());
        advice.evidence.extend((policy != self.what_if.policy).then_some(rival));
        advice
    }

    fn cache_size(&self) -> Option<Advice> {
        let WhatIf { points, policy, capacity_bytes, capacity_source, .. } = self.what_if;
        let most = points.last()?.score(policy).ratios;
        let (capacity, ratios) =
            points.iter().map(|point| (point.capacity_bytes, point.score(policy).ratios)).find(|(_, ratios)| {
                ratios.hit_ratio >= LARGE_ENOUGH * most.hit_ratio
                    && ratios.byte_hit_ratio >= LARGE_ENOUGH * most.byte_hit_ratio
            })?;
        let lines = vec![format!("cache_dir ufs /var/spool/squid {} 16 256", capacity.div_ceil(1 << 20))];
        let mut advice = self.advice(Topic::CacheSize, format!("Give the cache {}", size(capacity)), ratios, lines);
        if *capacity_source != CapacitySource::Given {
            advice.evidence.push("Today's size is a guess; give it by --capacity or --squid-conf.".into());
        }
        (capacity > *capacity_bytes).then_some(advice)
    }

    fn best_stock(&self) -> Score {
        let merit = |score: &Score| score.ratios.hit_ratio + score.ratios.byte_hit_ratio;
        let scores = SQUID_POLICIES.map(|policy| self.what_if.today.score(policy));
        scores.into_iter().max_by(|a, b| merit(a).total_cmp(&merit(b))).unwrap_or_default()
    }

    fn policy(&self) -> Option<Advice> {
        let best = self.best_stock();
        let name = if best.policy == "lru" { "lru".into() } else { format!("heap {}", best.policy.to_uppercase()) };
        let place = "# Before the cache_dir lines. Without any, set memory_replacement_policy instead";
        let lines = vec![place.into(), format!("cache_replacement_policy {name}")];
        let title = format!("Switch Squid's own policy to {name}");
        (best.policy != self.what_if.policy).then(|| self.advice(Topic::Policy, title, best.ratios, lines))
    }
}

fn stake(amount: u64) -> i64 {
    amount.try_into().unwrap_or(i64::MAX)
}

fn object_size(waste: &Waste) -> Option<Advice> {
    let (Refetched { urls, requests, bytes, worst }, largest) = &waste.oversize;
    let megabytes = DISK_LIMIT.max(*largest).div_ceil(1 << 20).next_power_of_two();
    let in_memory = (waste.size_limit? <= MEMORY_LIMIT).then_some("maximum_object_size_in_memory");
    let lines = ["maximum_object_size"].into_iter().chain(in_memory).map(|name| format!("{name} {megabytes} MB"));
    Some(Advice {
        topic: Topic::MaximumObjectSize,
        title: format!("Let Squid store objects of up to {}", size(megabytes.saturating_mul(1 << 20))),
        hits_at_stake: stake(*requests),
        bytes_at_stake: stake(*bytes),
        evidence: vec![
            format!(
                "Objects over {} never hit. Of those, {} came back, and were fetched {} more times in all.",
                size(waste.size_limit?),
                count(*urls),
                count(*requests)
            ),
            format!("The costliest is {} ({}).", worst.1, size(worst.0)),
            "The gain needs a cache with room for them.".into(),
        ],
        squid_conf: ["# Before the cache_dir lines".into()].into_iter().chain(lines).collect(),
        caution: None,
    })
}

fn never_hit(waste: &Waste) -> Option<Advice> {
    let (requests, bytes) =
        waste.hosts.values().fold((0, 0u64), |sum, host| (sum.0 + host.requests, sum.1.saturating_add(host.bytes)));
    let weight = |host: &Refetched| ratio(host.requests, requests).max(ratio(host.bytes, bytes));
    let mut hosts: Vec<_> = waste.hosts.iter().collect();
    hosts.sort_by(|a, b| weight(b.1).total_cmp(&weight(a.1)));
    hosts.truncate(MAX_EXAMPLES);
    let describe = |(name, host): &(&String, &Refetched)| {
        let (urls, requests, bytes) = (count(host.urls), count(host.requests), size(host.bytes));
        format!("{name}: {requests} repeat fetches ({bytes}) without a hit. URLs: {urls}, such as {}", host.worst.1)
    };
    (!hosts.is_empty()).then(|| Advice {
        topic: Topic::NeverHit,
        title: "Look at hosts that are fetched again and again and never hit".into(),
        hits_at_stake: stake(hosts.iter().map(|(_, host)| host.requests).sum()),
        bytes_at_stake: stake(hosts.iter().fold(0, |sum, (_, host)| host.bytes.saturating_add(sum))),
        evidence: hosts.iter().map(describe).collect(),
        // A log cannot show that a reply is the same for every user, so no line is safe to advise.
        squid_conf: Vec::new(),
        caution: Some(
            "Check their replies' headers, and ask the site to state a lifetime. Do not force one for a whole host with \
             refresh_pattern: one user may get another's page.",
        ),
    })
}

fn mirrored(files: &[MirroredFile]) -> Option<Advice> {
    let worst = files.first()?;
    let describe = |file: &MirroredFile| {
        let more = (file.urls.len() > 3).then_some("and others");
        let hosts: Vec<&str> = file.urls.iter().take(3).map(|url| split_url(url).0).chain(more).collect();
        format!("{} ({}) came from {} hosts: {}", file.name, size(file.size), file.urls.len(), hosts.join(", "))
    };
    let extension = worst.name.rsplit('.').next().and_then(pattern);
    let rule = |root| {
        Some(format!("#   ^{}/(.*\\.{})$ <tab> http://mirror.squid.internal/$1", pattern(root)?, extension.as_ref()?))
    };
    let lines = [
        "store_id_program /usr/lib/squid/storeid_file_rewrite /etc/squid/mirrors",
        "# In /etc/squid/mirrors, a line for each mirror:",
    ];
    Some(Advice {
        topic: Topic::Mirrors,
        title: "Store one copy of files that come from many mirrors".into(),
        hits_at_stake: stake(files.iter().map(|file| file.urls.len() as u64 - 1).sum()),
        bytes_at_stake: stake(files.iter().fold(0, |sum, file| file.spare_bytes().saturating_add(sum))),
        evidence: files.iter().take(MAX_EXAMPLES).map(describe).collect(),
        squid_conf: lines
            .map(String::from)
            .into_iter()
            .chain(worst.roots().take(2 * MAX_EXAMPLES).filter_map(rule))
            .collect(),
        caution: Some(
            "This breaks HTTP's caching rules, by which different URLs are different objects. The files match only by name \
             and size, so join only mirrors that you trust to hold the same bytes.",
        ),
    })
}

/// `text` as a regular expression, unless it has anything that could mean more in `squid.conf`.
fn pattern(text: &str) -> Option<String> {
    let is_plain =
        !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_/:".contains(&byte));
    is_plain.then(|| text.replace('.', "\\."))
}
