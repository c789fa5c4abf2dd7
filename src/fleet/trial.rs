//! What the fleet's model would gain a new proxy: the same requests through an empty cache, with it and without.

use std::sync::Arc;

use serde::Serialize;

use crate::cache::{Outcome, Tally};
use crate::model::{Collector, Model, Schedule, TrainOptions, successor};
use crate::policy::PolicyName;
use crate::sim::{Plan, Replay, Trace};

#[derive(Serialize)]
pub struct Trial {
    pub capacity_bytes: u64,
    pub requests: u64,
    pub lru: Ratios,
    /// Learning from its own requests, as a proxy without a fleet does.
    pub alone: Ratios,
    /// The same, but starting with the fleet's model.
    pub with_fleet: Ratios,
}

#[derive(Clone, Copy, Serialize)]
pub struct Ratios {
    pub hit_ratio: f64,
    pub byte_hit_ratio: f64,
    pub written_ratio: f64,
}

impl Trial {
    pub fn new(trace: &Trace, plan: &Plan, policy: &PolicyName, capacity_bytes: u64, model: &Model) -> Self {
        let play = |policy: &PolicyName, first| play(trace, plan, policy, capacity_bytes, first);
        Self {
            capacity_bytes,
            requests: trace.accesses.len() as u64,
            lru: play(&PolicyName::lru(), None),
            alone: play(policy, None),
            with_fleet: play(policy, Some(Arc::new(model.clone()))),
        }
    }
}

/// Trains on the daemon's schedule. Each new model must be no worse than the `active` one.
fn play(trace: &Trace, plan: &Plan, policy: &PolicyName, capacity: u64, mut active: Option<Arc<Model>>) -> Ratios {
    let (mut replay, mut collector) = (Replay::new(plan, policy, capacity), Collector::new());
    let (mut tally, mut due) = (Tally::default(), Schedule::after(0, Schedule::DEFAULT_INTERVAL));
    active.iter().for_each(|model| replay.use_model(model));
    for access in &trace.accesses {
        let (features, outcome, _) = replay.step(access);
        tally.count(access, access.bytes, 0, outcome.is_some_and(Outcome::is_hit));
        if let Some(Outcome::Stored(_)) = outcome {
            tally.count_write(access.bytes);
        }
        collector.observe(&features);
        if let Some(kind) = policy.model().filter(|_| features.now().tick == due) {
            due = Schedule::after(due, Schedule::DEFAULT_INTERVAL);
            let next = successor(collector.examples(), TrainOptions::new(kind, plan.window), active.as_deref());
            active = next.map(Arc::new).inspect(|model| replay.use_model(model)).or(active);
        }
    }
    Ratios {
        hit_ratio: tally.hit_ratio(),
        byte_hit_ratio: tally.byte_hit_ratio(),
        written_ratio: tally.written_ratio(),
    }
}
