//! Trains as a trace goes by.

use std::iter::successors;
use std::sync::{Arc, OnceLock};

use super::Trace;
use crate::features::{Access, Features, Window};
use crate::model::{Collector, Model, ModelKind, Schedule, TrainOptions, successor};

/// The models that a learner would have had as the trace went by. One replay fills it from the features
/// that it works out anyway, and others follow. Each model is made from the requests before its tick alone.
pub struct Timeline {
    pub kind: ModelKind,
    steps: Vec<(usize, OnceLock<Option<Arc<Model>>>)>,
}

/// One replay's way to the models.
pub struct Learner<'a> {
    timeline: &'a Timeline,
    /// `None` if another replay trains.
    trainer: Option<(Collector, TrainOptions)>,
    active: Option<Arc<Model>>,
    next_step: usize,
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

    pub fn leader(&self, window: Window) -> Learner<'_> {
        Learner { trainer: Some((Collector::new(), TrainOptions::new(self.kind, window))), ..self.follower() }
    }

    /// It waits for the leader.
    pub fn follower(&self) -> Learner<'_> {
        Learner { timeline: self, trainer: None, active: None, next_step: 0 }
    }
}

impl Learner<'_> {
    pub fn observe(&mut self, access: &Access, features: &Features) {
        if let Some((collector, _)) = self.trainer.as_mut().filter(|_| !access.weight.is_extra) {
            collector.observe(features);
        }
    }

    /// The model that takes over after exactly `requests`, if one does. To be asked before each request.
    pub fn new_model(&mut self, requests: usize) -> Option<Arc<Model>> {
        let (_, step) = self.timeline.steps.get(self.next_step).filter(|step| step.0 == requests)?;
        self.next_step += 1;
        if let Some((collector, options)) = &self.trainer {
            step.get_or_init(|| successor(collector.examples(), *options, self.active.as_deref()).map(Arc::new));
        }
        self.active = Some(step.wait().clone()?);
        self.active.clone()
    }
}
