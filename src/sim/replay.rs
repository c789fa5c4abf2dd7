//! Plays requests through one cache.

use std::sync::Arc;

use super::{Cache, Guard, Plan, StoreKind, Tally, Timeline, Trace, size_limit};
use crate::features::{Access, Features, Tracker};
use crate::model::{Model, ModelKind};
use crate::policy::{Limit, PolicyName, Settings};

/// About how many requests a real Squid served between two trims, in the replays that the twin is checked against.
const TRIM_INTERVAL: u64 = 16;

pub struct Replay {
    tracker: Tracker,
    cache: Cache,
    guard: Option<Guard>,
    store: StoreKind,
    /// For a store that is trimmed only now and then: its whole capacity, which it may fill in between.
    late_trims: Option<u64>,
}

impl Replay {
    pub fn new(plan: &Plan, policy: &PolicyName, capacity: u64) -> Self {
        let settings = Settings::new(plan.store.usable(capacity), plan.objective, plan.write_cost);
        // The papers' systems run bare, so that their figures are their own.
        let is_guarded = policy.model() == Some(ModelKind::Hazard);
        Self {
            tracker: Tracker::new(plan.window, Tracker::DEFAULT_MAX_URLS),
            cache: Cache::new(policy.build(settings), plan.store, settings.capacity),
            guard: is_guarded.then(|| Guard::new(policy, None, settings, plan.store)),
            store: plan.store,
            late_trims: (plan.store == StoreKind::Ufs && policy.gains_from_late_trims()).then_some(capacity),
        }
    }

    pub fn use_model(&mut self, model: &Arc<Model>) {
        self.cache.policy.use_model(model);
        self.guard.iter_mut().for_each(|guard| guard.use_model(model));
    }

    /// Plays one request. Returns its features, and the limit that Squid would have been told on a miss.
    pub fn step(&mut self, access: &Access) -> (Features, Option<Limit>) {
        if let Some(capacity) = self.late_trims {
            let trims = self.tracker.now().tick.is_multiple_of(TRIM_INTERVAL);
            self.cache.resize(if trims { self.store.usable(capacity) } else { capacity });
        }
        let missed = !self.cache.holds(access.url);
        // Squid must be answered before the reply; a research simulator knows the size at once.
        let asks = missed && self.store == StoreKind::Ufs;
        let limit = asks.then(|| size_limit(&self.cache, &self.tracker.preview(access.url, access.place)));
        let features = self.tracker.observe(access);
        let admitted = missed && limit.map_or_else(|| self.cache.admits(&features), |limit| limit.allows(access.bytes));
        if let Some(guard) = &mut self.guard {
            guard.observe(&features);
            self.cache.stands_aside = guard.stands_aside();
        }
        self.cache.request(&features, admitted, |_, _| {});
        (features, limit)
    }

    /// Plays a whole trace, and counts what follows the first `warmup` share of it.
    pub fn run(mut self, trace: &Trace, warmup: f64, timeline: Option<&Timeline>) -> Tally {
        let warmup = trace.warmup_len(warmup);
        for (position, access) in trace.accesses.iter().enumerate() {
            if position == warmup {
                self.cache.tally = Tally::default();
            }
            if let Some(model) = timeline.and_then(|timeline| timeline.new_model(position)) {
                self.use_model(model);
            }
            self.step(access);
        }
        self.cache.tally
    }
}
