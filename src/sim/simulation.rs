//! Compares policies at several sizes, on all cores.

use std::fmt;
use std::str::FromStr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{LazyLock, OnceLock};
use std::thread;

use anyhow::{Error, Result, anyhow};

use super::bounds::Reuses;
use super::{Bound, Replay, Timeline, Trace};
use crate::cache::{Layout, Profile, StoreKind, Tally};
use crate::features::Window;
use crate::policy::{Objective, PolicyName, Settings};
use crate::steering::HEADROOM;

/// More caches than this at once would take much memory, and save little.
const MAX_IN_STEP: usize = 12;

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
    let runs: Vec<(u64, &Contender)> = plan
        .capacities
        .iter()
        .flat_map(|&capacity| plan.contenders.iter().map(move |contender| (capacity, contender)))
        .collect();
    let tallies: Vec<OnceLock<Tally>> = runs.iter().map(|_| OnceLock::new()).collect();
    let (warmup, reuses) =
        (trace.warmup_len(plan.warmup), LazyLock::new(|| Reuses::new(trace, &plan.layout(u64::MAX >> 8))));
    let play = |(group, leads): &(Vec<usize>, bool)| match runs[group[0]].1 {
        Contender::Policy(first) => {
            let timeline = timelines.iter().find(|timeline| Some(timeline.kind) == first.model());
            let learner =
                timeline.map(|timeline| if *leads { timeline.leader(plan.window) } else { timeline.follower() });
            let caches = group.iter().filter_map(|&run| Some((runs[run].1.policy()?, runs[run].0)));
            Replay::in_step(plan, caches).run(trace.accesses.iter().copied(), warmup, learner)
        }
        Contender::Bound(bound) => {
            let layouts: Vec<Layout> = group.iter().map(|&run| plan.layout(runs[run].0)).collect();
            bound.tallies(&reuses, &layouts, warmup)
        }
    };
    let stand_ins = stand_ins(&runs, trace, plan);
    let groups = groups(&runs, (0..runs.len()).filter(|&run| stand_ins[run] == run));
    in_parallel(groups.len(), |job| {
        for (&run, tally) in groups[job].0.iter().zip(play(&groups[job])) {
            tallies[run].get_or_init(|| tally);
            stand_ins.iter().filter(|stand_in| **stand_in == run).for_each(|_| finished());
        }
    });
    let run = |(&(capacity, contender), stand_in): (&(u64, &Contender), usize)| Run {
        contender: contender.clone(),
        capacity,
        tally: tallies[stand_in].get().copied().unwrap_or_default(),
    };
    runs.iter().zip(stand_ins).map(run).collect()
}

/// For each run, the one that is played for it. In a cache that never fills, Squid's policies and the default do the same.
fn stand_ins(runs: &[(u64, &Contender)], trace: &Trace, plan: &Plan) -> Vec<usize> {
    let most_space = LazyLock::new(|| trace.most_space(&plan.layout(u64::MAX >> 8)));
    let is_plain = |contender: &Contender| {
        contender.policy().is_some_and(|policy| policy.is_squids() || *policy == PolicyName::default())
    };
    let never_fills =
        |capacity: u64| plan.layout(capacity).with_headroom(HEADROOM).stores().all(|store| store.room >= *most_space);
    let stand_in = |(run, &(capacity, contender)): (usize, &(u64, &Contender))| {
        let first = runs.iter().position(|other| other.0 == capacity && is_plain(other.1));
        first.filter(|&first| first != run && is_plain(contender) && never_fills(capacity)).unwrap_or(run)
    };
    runs.iter().enumerate().map(stand_in).collect()
}

/// The runs that share their work: those of one bound, and for each core those that need the same model or none.
/// With each group, whether it trains that model for the others.
fn groups(runs: &[(u64, &Contender)], played: impl Iterator<Item = usize>) -> Vec<(Vec<usize>, bool)> {
    let kind = |run: usize| match runs[run].1 {
        Contender::Policy(policy) => (policy.model(), None),
        Contender::Bound(bound) => (None, Some(*bound)),
    };
    let mut kinds: Vec<Vec<usize>> = Vec::new();
    for run in played {
        match kinds.iter_mut().find(|others| kind(others[0]) == kind(run)) {
            Some(others) => others.push(run),
            None => kinds.push(vec![run]),
        }
    }
    let split = |runs: &Vec<usize>| {
        let (model, bound) = kind(runs[0]);
        let parts = if bound.is_some() { 1 } else { cores().max(runs.len().div_ceil(MAX_IN_STEP)).min(runs.len()) };
        let part = |part: usize| runs.iter().copied().skip(part).step_by(parts).collect();
        // The last part is never longer than the others.
        (0..parts).map(|number| (part(number), model.is_some() && number == parts - 1)).collect::<Vec<_>>()
    };
    let mut groups: Vec<(Vec<usize>, bool)> = kinds.iter().flat_map(split).collect();
    // Training comes first, so a replay only ever waits for a job that is already under way. Those that need
    // no model run meanwhile, and the short bounds fill in at the end.
    groups.sort_by_key(|(runs, leads)| (!leads, kind(runs[0]).1.is_some(), kind(runs[0]).0.is_some()));
    groups
}

fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// Starts jobs in order, one for each core.
fn in_parallel(jobs: usize, run: impl Fn(usize) + Sync) {
    let next = AtomicUsize::new(0);
    let work =
        || std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|&job| job < jobs).for_each(&run);
    thread::scope(|scope| {
        for _ in 0..cores().min(jobs) {
            scope.spawn(work);
        }
    });
}
