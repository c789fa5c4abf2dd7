//! Hit ratios against cache size, by simulation.

use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;
use serde::Serialize;

use super::Premises;
use super::survey::{Sample, Traffic};
use crate::cache::{Profile, Tally};
use crate::policy::Objective;
use crate::sim::{Bound, Contender, Plan, simulate};
use crate::text::ratio;

pub const SQUID_POLICIES: [&str; 3] = ["lru", "gdsf", "lfuda"];
pub const INKLING: &str = "learned";
/// The sizes tried, as halvings of about what would hold everything.
const HALVINGS: [u32; 6] = [8, 6, 5, 4, 2, 0];
const MIN_CAPACITY: u64 = 16 << 10;
/// The sample is split into this many parts to see how much they disagree. Student's t for their
/// number turns that into a 95% margin.
const PARTS: u64 = 8;
const STUDENTS_T: f64 = 2.365;

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Ratios {
    pub hit_ratio: f64,
    pub byte_hit_ratio: f64,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Score {
    pub policy: &'static str,
    #[serde(flatten)]
    pub ratios: Ratios,
    pub written_ratio: f64,
    /// Bytes stored and then evicted without a hit, over bytes requested.
    pub unread_ratio: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Point {
    pub capacity_bytes: u64,
    pub policies: Vec<Score>,
    /// What no policy can pass, even with knowledge of the future.
    pub offline_bound: Ratios,
    /// The 95% margin from sampling; zero without it.
    pub error: Ratios,
}

impl Point {
    pub fn score(&self, policy: &str) -> Score {
        self.policies.iter().find(|score| score.policy == policy).copied().unwrap_or_default()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum CapacitySource {
    Given,
    /// The size at which the simulated hit ratio is nearest to the logged one.
    Estimated,
    /// The log has no hits to go by.
    Assumed,
}

#[derive(Serialize)]
pub struct WhatIf {
    /// The size and policy that stand for today's cache.
    pub capacity_bytes: u64,
    pub capacity_source: CapacitySource,
    pub policy: &'static str,
    pub objective: Objective,
    pub sampled_one_in: u64,
    pub simulated_requests: u64,
    /// The share of cacheable requests that count as misses, since the log shows that they cannot hit.
    pub never_hit_ratio: f64,
    pub unique_bytes: u64,
    pub points: Vec<Point>,
    #[serde(skip)]
    pub today: Point,
}

impl WhatIf {
    /// `logged` is the cacheable traffic as it really went. `None` if there is none.
    pub fn of(
        sample: &Sample,
        logged: Traffic,
        premises: &Premises,
        progress: impl Fn(u64, u64) + Sync,
    ) -> Result<Option<Self>> {
        if sample.len() == 0 {
            return Ok(None);
        }
        let unique_bytes = sample.trace.unique_bytes().saturating_mul(sample.one_in);
        let points = points(sample, &capacities(unique_bytes, sample.one_in, premises), premises, progress)?;
        let distance = |point: &Point| match premises.capacity {
            Some(capacity) => point.capacity_bytes.abs_diff(capacity) as f64,
            None if logged.hits > 0 => (point.score(premises.policy).ratios.hit_ratio - logged.hit_ratio()).abs(),
            None => point.capacity_bytes.abs_diff(unique_bytes / 20) as f64,
        };
        let today = points.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).cloned();
        Ok(today.map(|today| Self {
            capacity_bytes: today.capacity_bytes,
            capacity_source: match premises.capacity {
                Some(_) => CapacitySource::Given,
                None if logged.hits > 0 => CapacitySource::Estimated,
                None => CapacitySource::Assumed,
            },
            policy: premises.policy,
            objective: premises.objective,
            sampled_one_in: sample.one_in,
            simulated_requests: sample.len() as u64,
            never_hit_ratio: ratio(sample.never_hit as u64, sample.len() as u64),
            unique_bytes,
            points,
            today,
        }))
    }

    /// Squid as it is set today.
    pub fn stock(&self) -> Score {
        self.today.score(self.policy)
    }
}

fn capacities(unique_bytes: u64, one_in: u64, premises: &Premises) -> Vec<u64> {
    let least = MIN_CAPACITY.saturating_mul(one_in);
    let most = (unique_bytes / 4 * 3).max(least.saturating_mul(16)).min(1 << 60).next_power_of_two();
    let given: Vec<u64> = premises.capacity.iter().chain(&premises.other_capacities).copied().collect();
    let is_near_given = |size: u64| given.iter().any(|&other| (0.75..1.34).contains(&(size as f64 / other as f64)));
    let ladder = HALVINGS.iter().map(|halvings| most >> halvings).filter(|&size| size >= least && !is_near_given(size));
    let mut capacities: Vec<u64> = ladder.chain(given.iter().copied()).collect();
    capacities.sort_unstable();
    capacities.dedup();
    capacities
}

fn points(
    sample: &Sample,
    capacities: &[u64],
    premises: &Premises,
    progress: impl Fn(u64, u64) + Sync,
) -> Result<Vec<Point>> {
    let policies: Vec<&'static str> = SQUID_POLICIES.into_iter().chain([INKLING]).collect();
    let mut contenders = policies.iter().map(|name| name.parse()).collect::<Result<Vec<Contender>>>()?;
    contenders.extend([Bound::PfooHits, Bound::PfooBytes].map(Contender::Bound));
    let (done, total) = (AtomicU64::new(0), (contenders.len() * capacities.len()) as u64);
    let finished = || progress(done.fetch_add(1, Ordering::Relaxed) + 1, total);
    let scores = run(sample, &contenders, capacities, premises, finished);
    let parts: Vec<Vec<Score>> = (0..if sample.one_in > 1 { PARTS } else { 0 })
        .map(|index| run(&sample.part(index, PARTS), &contenders[..1], capacities, premises, || ()))
        .collect();
    let point = |(index, scores): (usize, &[Score])| {
        let error =
            |of: fn(&Ratios) -> f64| margin(parts.iter().map(|part| of(&part[index].ratios)).collect(), sample.one_in);
        Point {
            capacity_bytes: capacities[index],
            policies: policies.iter().zip(scores).map(|(&policy, &score)| Score { policy, ..score }).collect(),
            offline_bound: Ratios {
                hit_ratio: scores[policies.len()].ratios.hit_ratio,
                byte_hit_ratio: scores[policies.len() + 1].ratios.byte_hit_ratio,
            },
            error: Ratios {
                hit_ratio: error(|ratios| ratios.hit_ratio),
                byte_hit_ratio: error(|ratios| ratios.byte_hit_ratio),
            },
        }
    };
    Ok(scores.chunks(contenders.len()).enumerate().map(point).collect())
}

/// A score for each capacity and contender, in that order.
fn run(
    sample: &Sample,
    contenders: &[Contender],
    capacities: &[u64],
    premises: &Premises,
    finished: impl Fn() + Sync,
) -> Vec<Score> {
    let scaled = capacities.iter().map(|capacity| (capacity / sample.one_in).max(1)).collect();
    let Premises { objective, write_cost, window, .. } = *premises;
    let sampled = |squid: &Profile| Profile { layout: squid.layout.sampled(sample.one_in), ..squid.clone() };
    let squid = premises.squid.as_ref().map(sampled);
    let plan = Plan { objective, write_cost, window, squid, ..Plan::new(contenders.into(), scaled) };
    // A sample has too many or too few of the hottest URLs, which nearly always hit. Its misses
    // are the steadier count, so they are set against the requests that a fair sample would have.
    let excess = sample.len() as f64 / sample.fair_share;
    let score = |tally: Tally| {
        let (requests, bytes) = (tally.requests, tally.bytes);
        let hit_ratio = (1.0 - ratio(requests - tally.hits, requests) * excess).max(0.0);
        Score {
            policy: "",
            ratios: Ratios {
                hit_ratio: if tally.hits == 0 { 0.0 } else { hit_ratio },
                byte_hit_ratio: tally.byte_hit_ratio().max(0.0),
            },
            written_ratio: ratio(tally.written_bytes, bytes),
            unread_ratio: ratio(tally.unread_bytes.min(tally.written_bytes), bytes),
        }
    };
    simulate(&sample.trace, &plan, finished).into_iter().map(|outcome| score(outcome.tally)).collect()
}

fn margin(estimates: Vec<f64>, one_in: u64) -> f64 {
    if estimates.is_empty() {
        return 0.0;
    }
    let count = estimates.len() as f64;
    let mean = estimates.iter().sum::<f64>() / count;
    let variance = estimates.iter().map(|estimate| (estimate - mean).powi(2)).sum::<f64>() / (count - 1.0);
    STUDENTS_T * (variance / count * (1.0 - 1.0 / one_in as f64)).sqrt()
}
