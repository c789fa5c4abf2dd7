//! Plays a trace through one cache.

use std::iter::successors;
use std::sync::{Arc, OnceLock};

use super::{Cache, Guard, Plan, StoreKind, Tally, Trace, size_limit};
use crate::features::Tracker;
use crate::model::{Collector, Model, ModelKind, Schedule, TrainOptions, successor};
use crate::policy::{PolicyName, Settings};

/// About how many requests a real Squid served between two trims, in the replays that the twin is checked against.
const TRIM_INTERVAL: usize = 16;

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
                collector.observe(&tracker.observe(access));
            }
            let options = TrainOptions::new(self.kind, plan.window);
            let next = successor(collector.examples(), options, active.as_deref()).map(Arc::new);
            active = next.clone().or(active);
            step.get_or_init(|| next);
        }
    }
}

pub fn replay(trace: &Trace, plan: &Plan, policy: &PolicyName, capacity: u64, timeline: Option<&Timeline>) -> Tally {
    let settings = Settings::new(plan.store.usable(capacity), plan.objective, plan.write_cost);
    let mut tracker = Tracker::new(plan.window, Tracker::DEFAULT_MAX_URLS);
    let mut cache = Cache::new(policy.build(settings), plan.store, settings.capacity);
    // The papers' systems run bare, so that their figures are their own.
    let is_guarded = policy.model() == Some(ModelKind::Hazard);
    let mut guard = is_guarded.then(|| Guard::new(policy, None, settings, plan.store));
    let mut steps = timeline.map_or(&[][..], |timeline| &timeline.steps).iter().peekable();
    let trims_late = plan.store == StoreKind::Ufs && policy.gains_from_late_trims();
    let warmup = trace.warmup_len(plan.warmup);
    for (position, access) in trace.accesses.iter().enumerate() {
        if position == warmup {
            cache.tally = Tally::default();
        }
        if let Some(model) = steps.next_if(|(tick, _)| *tick == position).and_then(|(_, step)| step.wait().as_ref()) {
            cache.policy.use_model(model);
            guard.iter_mut().for_each(|guard| guard.use_model(model));
        }
        if trims_late {
            cache.resize(if position.is_multiple_of(TRIM_INTERVAL) { settings.capacity } else { capacity });
        }
        let missed = !cache.holds(access.url);
        // Squid must be answered before the reply; a research simulator knows the size at once.
        let limit = (missed && plan.store == StoreKind::Ufs)
            .then(|| size_limit(&cache, &tracker.preview(access.url, access.place)));
        let sighting = tracker.observe(access);
        let admitted = missed && limit.map_or_else(|| cache.admits(&sighting), |limit| limit.allows(access.bytes));
        cache.request(&sighting, admitted, |_, _| {});
        if let Some(guard) = &mut guard {
            guard.observe(&sighting);
            cache.stands_aside = guard.stands_aside();
        }
    }
    cache.tally
}
