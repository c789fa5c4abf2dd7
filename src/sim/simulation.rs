//! Compares policies at several sizes, on all cores.

use std::fmt;
use std::str::FromStr;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use anyhow::{Error, Result, anyhow};

use super::{Bound, Replay, Timeline, Trace};
use crate::cache::{Layout, Profile, StoreKind, Tally};
use crate::features::Window;
use crate::policy::{Objective, PolicyName, Settings};

/// Something that can be given a trace and a capacity, and scored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Contender {
    Policy(PolicyName),
    Bound(Bound),
}

impl Contender {
    pub fn policy(&self) -> Option<&PolicyName> {
        match self {
            Self::Policy(policy) => Some(policy),
            Self::Bound(_) => None,
        }
    }
}

impl FromStr for Contender {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        if let Some(bound) = Bound::ALL.into_iter().find(|bound| bound.name().eq_ignore_ascii_case(name.trim())) {
            return Ok(Self::Bound(bound));
        }
        let bounds = Bound::ALL.map(Bound::name).join(", ");
        name.parse().map(Self::Policy).map_err(|error| anyhow!("{error}; the offline bounds are {bounds}"))
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Policy(policy) => policy.fmt(f),
            Self::Bound(bound) => f.pad(bound.name()),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub contenders: Vec<Contender>,
    pub capacities: Vec<u64>,
    pub objective: Objective,
    pub write_cost: Option<f32>,
    pub store: StoreKind,
    /// The Squid of `squid.conf`. Its stores stand in for a `ufs` one, scaled to each capacity.
    pub squid: Option<Profile>,
    /// The share of the requests that is played but not counted.
    pub warmup: f64,
    pub window: Window,
}

impl Plan {
    pub const DEFAULT_WARMUP: f64 = 0.3;

    pub fn new(contenders: Vec<Contender>, capacities: Vec<u64>) -> Self {
        Self {
            contenders,
            capacities,
            objective: Objective::default(),
            write_cost: None,
            store: StoreKind::default(),
            squid: None,
            warmup: Self::DEFAULT_WARMUP,
            window: Window::default(),
        }
    }

    pub fn layout(&self, capacity: u64) -> Layout {
        let stores = self.squid.as_ref().map(|squid| &squid.layout).filter(|_| self.store == StoreKind::Ufs);
        stores.map_or_else(|| Layout::single(self.store, capacity), |stores| stores.with_capacity(capacity))
    }

    /// Each store puts in its own capacity.
    pub(super) fn settings(&self) -> Settings {
        Settings::new(0, self.objective, self.write_cost)
    }
}

#[derive(Clone, Debug)]
pub struct Run {
    pub contender: Contender,
    pub capacity: u64,
    pub tally: Tally,
}

/// One outcome for each capacity and contender, in that order. `finished` is called after each.
pub fn simulate(trace: &Trace, plan: &Plan, finished: impl Fn() + Sync) -> Vec<Run> {
    let mut timelines: Vec<Timeline> = Vec::new();
    for kind in plan.contenders.iter().filter_map(|contender| contender.policy()?.model()) {
        if timelines.iter().all(|timeline| timeline.kind != kind) {
            timelines.push(Timeline::new(kind, trace));
        }
    }
    let runs: Vec<(u64, &Contender, OnceLock<Tally>)> = (plan.capacities.iter())
        .flat_map(|&capacity| plan.contenders.iter().map(move |contender| (capacity, contender, OnceLock::new())))
        .collect();
    let score = |capacity: u64, contender: &Contender| match contender {
        Contender::Policy(policy) => {
            let timeline = timelines.iter().find(|timeline| Some(timeline.kind) == policy.model());
            Replay::new(plan, policy, capacity).run(trace, plan.warmup, timeline)
        }
        Contender::Bound(bound) => bound.tally(trace, &plan.layout(capacity), trace.warmup_len(plan.warmup)),
    };
    // Training comes first, so a replay only ever waits for a job that is already under way.
    in_parallel(timelines.len() + runs.len(), |job| match job.checked_sub(timelines.len()) {
        None => timelines[job].train(trace, plan),
        Some(run) => {
            let (capacity, contender, tally) = &runs[run];
            tally.get_or_init(|| score(*capacity, contender));
            finished();
        }
    });
    let outcome = |(capacity, contender, tally): (u64, &Contender, OnceLock<Tally>)| Run {
        contender: contender.clone(),
        capacity,
        tally: tally.into_inner().unwrap_or_default(),
    };
    runs.into_iter().map(outcome).collect()
}

/// Starts jobs in order, one for each core.
fn in_parallel(jobs: usize, run: impl Fn(usize) + Sync) {
    let next = AtomicUsize::new(0);
    let work =
        || std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|&job| job < jobs).for_each(&run);
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from).min(jobs) {
            scope.spawn(work);
        }
    });
}
