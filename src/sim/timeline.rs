//! Trains as a trace goes by.

use std::iter::successors;
use std::sync::{Arc, OnceLock};

use super::{Plan, Trace};
use crate::features::Tracker;
use crate::model::{Collector, Model, ModelKind, Schedule, TrainOptions, successor};

/// The models that a learner would have had as the trace went by. One thread fills it while others
/// already replay, and each model is made from the requests before its tick alone.
pub struct Timeline {
    pub kind: ModelKind,
    steps: Vec<(usize, OnceLock<Option<Arc<Model>>>)>,
}

impl Timeline {
    pub fn new(kind: ModelKind, trace: &Trace) -> Self {
        let ticks = successors(Some(0), |&seen| Some(Schedule::after(seen, Schedule::DEFAULT_INTERVAL)))
            .skip(1)
            .map(|tick| tick as usize);
        Self {
            kind,
            steps: ticks.take_while(|&tick| tick < trace.accesses.len()).map(|tick| (tick, OnceLock::new())).collect(),
        }
    }

    pub fn train(&self, trace: &Trace, plan: &Plan) {
        let mut tracker = Tracker::new(plan.window, Tracker::DEFAULT_MAX_URLS);
        let mut collector = Collector::new();
        let mut active: Option<Arc<Model>> = None;
        for (tick, step) in &self.steps {
            for access in &trace.accesses[tracker.now().tick as usize..*tick] {
                let features = tracker.observe(access);
                if !access.weight.is_extra {
                    collector.observe(&features);
                }
            }
            let options = TrainOptions::new(self.kind, plan.window);
            let next = successor(collector.examples(), options, active.as_deref()).map(Arc::new);
            active = next.clone().or(active);
            step.get_or_init(|| next);
        }
    }

    /// The model that takes over after exactly `requests`, if one does. Waits until it has been trained.
    pub fn new_model(&self, requests: usize) -> Option<&Arc<Model>> {
        let step = self.steps.binary_search_by_key(&requests, |step| step.0).ok()?;
        self.steps[step].1.wait().as_ref()
    }
}
