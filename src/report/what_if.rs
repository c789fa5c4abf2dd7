//! Hit ratios against cache size, by simulation.

use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;
use serde::Serialize;

use super::Premises;
use super::survey::{Sample, Traffic};
use super::verdict::ENOUGH_REQUESTS;
use crate::cache::Tally;
use crate::config::Mode;
use crate::features::Circumstance;
use crate::policy::{Objective, PolicyName};
use crate::sim::{Bound, Contender, Plan, Run, Trace, simulate};
use crate::text::ratio;

pub const SQUID_POLICIES: [&str; 3] = ["lru", "gdsf", "lfuda"];
/// The policy that a `rock` store acts like.
pub const ROCK: &str = "random";
pub const INKLING: &str = "learned";
/// The sizes tried, as halvings of about what would hold everything. A long trace gets fewer.
const HALVINGS: [&[u32]; 2] = [&[8, 6, 5, 4, 2, 0], &[6, 4, 2, 0]];
const MAX_FOR_ALL_SIZES: usize = 1_000_000;
const MIN_CAPACITY: u64 = 16 << 10;
/// With fewer requests than these, curves say nothing, and with fewer than `ENOUGH_REQUESTS` nor does a guess at the size.
const MIN_REQUESTS: u64 = 200;
/// Two hit ratios this close are the same, as far as a guess at the size goes.
const NEAR: f64 = 0.002;
/// A size is too small to be the real one if it would have lost more than one in this many of the logged hits.
const MAX_UNEXPLAINED: u64 = 50;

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
    #[serde(skip)]
    missed_hits: u64,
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
    /// Of the sizes that could have given the logged hits, the one whose hit ratio is nearest to the logged one.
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
    /// What Inkling can do for this Squid, and so what its curve shows.
    pub mode: Mode,
    /// What the log shows for the requests that the simulation counts.
    pub logged: Ratios,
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
    /// `None` if there are too few cacheable requests.
    pub fn of(
        sample: &Sample,
        cacheable: Traffic,
        premises: &Premises,
        progress: impl Fn(u64, u64) + Sync,
    ) -> Result<Option<Self>> {
        if cacheable.requests < if premises.capacity.is_some() { MIN_REQUESTS } else { ENOUGH_REQUESTS } {
            return Ok(None);
        }
        let (unique_bytes, logged, policy) = (sample.trace.unique_bytes(), logged(&sample.trace), premises.policy);
        let points = points(sample, &capacities(unique_bytes, sample, premises), premises, progress)?;
        let capacity_source = match premises.capacity {
            Some(_) => CapacitySource::Given,
            None if cacheable.hits > 0 => CapacitySource::Estimated,
            None => CapacitySource::Assumed,
        };
        let distance = |point: &&Point| match capacity_source {
            CapacitySource::Estimated => {
                ((point.score(policy).ratios.hit_ratio - logged.hit_ratio).abs() / NEAR).floor()
            }
            _ => point.capacity_bytes.abs_diff(premises.capacity.unwrap_or(unique_bytes / 20)) as f64,
        };
        // Of sizes that fit alike the largest is taken, since a log without evictions sets no upper limit.
        let unexplained =
            points.last().map_or(0, |largest| largest.score(policy).missed_hits) + cacheable.hits / MAX_UNEXPLAINED;
        let is_possible = |point: &&Point| {
            capacity_source != CapacitySource::Estimated || point.score(policy).missed_hits <= unexplained
        };
        let today = points.iter().rev().filter(is_possible).min_by(|a, b| distance(a).total_cmp(&distance(b))).cloned();
        let unstorable = sample.trace.accesses.iter().filter(|access| access.circumstance == Circumstance::Unstorable);
        Ok(today.map(|today| Self {
            capacity_bytes: today.capacity_bytes,
            capacity_source,
            policy,
            objective: premises.objective,
            mode: if premises.obstacle_to_purging().is_some() { Mode::Admit } else { Mode::Steer },
            logged,
            sampled_one_in: sample.one_in,
            simulated_requests: sample.trace.accesses.len() as u64,
            never_hit_ratio: ratio(unstorable.map(|access| access.weight.times(1)).sum(), cacheable.requests).min(1.0),
            unique_bytes,
            points,
            today,
        }))
    }

    pub fn stock_name(&self) -> String {
        if self.policy == ROCK { "rock store".into() } else { self.policy.to_uppercase() }
    }

    /// Squid as it is set today.
    pub fn stock(&self) -> Score {
        self.today.score(self.policy)
    }
}

impl Ratios {
    fn of(tally: &Tally) -> Self {
        Self { hit_ratio: tally.hit_ratio(), byte_hit_ratio: tally.byte_hit_ratio().max(0.0) }
    }
}

fn logged(trace: &Trace) -> Ratios {
    let (mut tally, counted) = (Tally::default(), &trace.accesses[trace.warmup_len(Plan::DEFAULT_WARMUP)..]);
    counted.iter().for_each(|access| tally.count(access, access.bytes, 0, access.hit));
    Ratios::of(&tally)
}

fn capacities(unique_bytes: u64, sample: &Sample, premises: &Premises) -> Vec<u64> {
    let least = MIN_CAPACITY.saturating_mul(sample.one_in);
    let most = (unique_bytes / 4 * 5).max(least.saturating_mul(16)).min(1 << 60).next_power_of_two();
    let given: Vec<u64> = premises.capacity.iter().chain(&premises.other_capacities).copied().collect();
    let is_near_given = |size: u64| given.iter().any(|&other| (0.75..1.34).contains(&(size as f64 / other as f64)));
    let ladder =
        HALVINGS[usize::from(sample.trace.accesses.len() > MAX_FOR_ALL_SIZES)].iter().map(|halvings| most >> halvings);
    let ladder = ladder.filter(|&size| size >= least && !is_near_given(size));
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
    let policies: Vec<&'static str> =
        SQUID_POLICIES.into_iter().chain([INKLING]).chain((premises.policy == ROCK).then_some(ROCK)).collect();
    let as_run =
        |policy: PolicyName| if premises.obstacle_to_purging().is_some() { policy.without_eviction() } else { policy };
    let mut contenders =
        policies.iter().map(|name| Ok(Contender::Policy(as_run(name.parse()?)))).collect::<Result<Vec<_>>>()?;
    contenders.extend([Bound::PfooHits, Bound::PfooBytes].map(Contender::Bound));
    let plan = Plan { contenders, capacities: capacities.into(), ..premises.plan() };
    let (done, total) = (AtomicU64::new(0), (plan.contenders.len() * capacities.len()) as u64);
    let runs = simulate(&sample.trace, &plan, || progress(done.fetch_add(1, Ordering::Relaxed) + 1, total));
    let score = |(&policy, Run { tally, .. }): (&&'static str, &Run)| Score {
        policy,
        ratios: Ratios::of(tally),
        missed_hits: tally.missed_hits,
        written_ratio: tally.written_ratio(),
        unread_ratio: ratio(tally.unread_bytes.min(tally.written_bytes), tally.bytes),
    };
    let point = |runs: &[Run]| Point {
        capacity_bytes: runs[0].capacity,
        policies: policies.iter().zip(runs).map(score).collect(),
        offline_bound: Ratios {
            hit_ratio: Ratios::of(&runs[policies.len()].tally).hit_ratio,
            byte_hit_ratio: Ratios::of(&runs[policies.len() + 1].tally).byte_hit_ratio,
        },
        error: Ratios { hit_ratio: sample.margins[0], byte_hit_ratio: sample.margins[1] },
    };
    Ok(runs.chunks(plan.contenders.len()).map(point).collect())
}
