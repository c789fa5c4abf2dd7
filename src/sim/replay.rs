//! Plays requests through one cache.

use std::sync::Arc;

use super::{Plan, Timeline, Trace};
use crate::cache::{Cache, Key, Layout, Outcome, StoreKind, Tally};
use crate::features::{Access, Features, ReplyKind, Tracker};
use crate::model::Model;
use crate::policy::{Limit, PolicyName};
use crate::steering::{Evidence, Guard, HEADROOM, Steering, StockShadow, size_limit};

pub struct Replay {
    tracker: Tracker,
    steering: Steering,
    /// Squid must be answered before the reply; a research simulator knows the size at once.
    asks_first: bool,
    collapses: bool,
}

impl Replay {
    pub fn new(plan: &Plan, policy: &PolicyName, capacity: u64) -> Self {
        let (layout, settings) = (plan.layout(capacity), plan.settings());
        let cache = |layout: Layout, policy: &PolicyName| Cache::new(layout, policy, settings).trimmed_by_squid(policy);
        let own = plan.squid.as_ref().map_or_else(PolicyName::lru, |squid| squid.policy.clone());
        let stock =
            policy.is_guarded().then(|| StockShadow::new(cache(layout.clone(), &own).within(StockShadow::MAX_OBJECTS)));
        let is_steered_squid = plan.squid.is_some() && plan.store == StoreKind::Ufs && *policy == PolicyName::default();
        let cache = cache(if is_steered_squid { layout.with_headroom(HEADROOM) } else { layout.clone() }, policy);
        Self {
            tracker: Tracker::new(plan.window, Tracker::DEFAULT_MAX_URLS),
            steering: Steering { cache, stock, guard: Guard::default(), objective: plan.objective },
            asks_first: layout.pools[0].block.is_some(),
            collapses: plan.squid.as_ref().is_some_and(|squid| squid.collapses),
        }
    }

    pub fn use_model(&mut self, model: &Arc<Model>) {
        self.steering.cache.use_model(model);
    }

    /// Plays one request. Returns its features, its outcome, and the limit that Squid was told if that mattered.
    pub fn step(&mut self, access: &Access) -> (Features, Option<Outcome>, Option<Limit>) {
        let cache = &self.steering.cache;
        // As in the daemon, nothing is refused that many may be waiting for, or that is read in ranges.
        let is_judged = !self.collapses && access.reply == ReplyKind::Whole && cache.get(Key::of(access)).is_none();
        let asks = is_judged && self.asks_first;
        let limit = asks.then(|| size_limit(cache, &self.tracker.preview(access.url, access.place)));
        let features = self.tracker.observe(access);
        let admitted = !is_judged || limit.map_or_else(|| cache.admits(&features), |limit| limit.allows(access.bytes));
        let step = self.steering.step(access, &features, Evidence::None { admitted }, |_| {});
        step.change.inspect(|change| tracing::debug!("at request {}: {change}", features.now().tick));
        (features, step.outcome, limit)
    }

    /// Plays a whole trace, and counts what follows the first `warmup` share of it.
    pub fn run(mut self, trace: &Trace, warmup: f64, timeline: Option<&Timeline>) -> Tally {
        let warmup = trace.warmup_len(warmup);
        for (position, access) in trace.accesses.iter().enumerate() {
            if position == warmup {
                self.steering.cache.tally = Tally::default();
            }
            if let Some(model) = timeline.and_then(|timeline| timeline.new_model(position)) {
                self.use_model(model);
            }
            self.step(access);
        }
        self.steering.cache.tally
    }
}
