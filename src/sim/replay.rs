//! Plays requests through one cache, or through several in step, which then share the work of the features.

use std::sync::Arc;

use super::Plan;
use super::timeline::Learner;
use crate::cache::{Cache, Key, Layout, Outcome, StoreKind, Tally};
use crate::features::{Access, Features, ReplyKind, Tracker};
use crate::model::Model;
use crate::policy::{Limit, PolicyName};
use crate::steering::{Evidence, Guard, HEADROOM, Steering, StockShadow, size_limit};

/// Each cache plays so many requests in a row, while its tables are in the processor's cache.
const BLOCK: usize = 2048;

pub struct Replay {
    tracker: Tracker,
    lanes: Vec<Lane>,
}

/// A request, with what was known before its reply and after.
struct Known {
    access: Access,
    /// Only where some cache may refuse it.
    preview: Option<Features>,
    features: Features,
}

/// One cache.
struct Lane {
    steering: Steering,
    may_refuse: bool,
    /// Squid must be answered before the reply; a research simulator knows the size at once.
    asks_first: bool,
}

impl Lane {
    fn new(plan: &Plan, policy: &PolicyName, capacity: u64) -> Self {
        let (layout, settings) = (plan.layout(capacity), plan.settings());
        let cache = |layout: Layout, policy: &PolicyName| Cache::new(layout, policy, settings).trimmed_by_squid(policy);
        let own = plan.squid.as_ref().map_or_else(PolicyName::lru, |squid| squid.policy.clone());
        let stock =
            policy.is_guarded().then(|| StockShadow::new(cache(layout.clone(), &own).within(StockShadow::MAX_OBJECTS)));
        let is_steered_squid = plan.squid.is_some() && plan.store == StoreKind::Ufs && *policy == PolicyName::default();
        let cache = cache(if is_steered_squid { layout.with_headroom(HEADROOM) } else { layout }, policy);
        let steering = Steering::new(cache, stock, Guard::default(), plan.objective);
        // As in the daemon, nothing is refused that many may be waiting for.
        let may_refuse = !policy.is_squids() && !plan.squid.as_ref().is_some_and(|squid| squid.collapses);
        Self { steering, may_refuse, asks_first: plan.store == StoreKind::Ufs }
    }

    fn judges(&self, access: &Access) -> bool {
        self.may_refuse && access.reply == ReplyKind::Whole && self.steering.cache.get(Key::of(access)).is_none()
    }

    /// Returns the outcome, and the limit that Squid was told if that mattered.
    fn step(&mut self, Known { access, preview, features }: &Known) -> (Option<Outcome>, Option<Limit>) {
        let (cache, is_judged) = (&self.steering.cache, self.judges(access));
        let limit = preview.as_ref().filter(|_| is_judged).map(|preview| size_limit(cache, preview));
        let admitted = !is_judged || limit.map_or_else(|| cache.admits(features), |limit| limit.allows(access.bytes));
        let step = self.steering.step(access, features, Evidence::None { admitted }, |_| {});
        step.change.inspect(|change| tracing::debug!("at request {}: {change}", features.now().tick));
        (step.outcome, limit)
    }
}

impl Replay {
    pub fn new(plan: &Plan, policy: &PolicyName, capacity: u64) -> Self {
        Self::in_step(plan, [(policy, capacity)])
    }

    pub fn in_step<'a>(plan: &Plan, caches: impl IntoIterator<Item = (&'a PolicyName, u64)>) -> Self {
        let lanes = caches.into_iter().map(|(policy, capacity)| Lane::new(plan, policy, capacity)).collect();
        Self { tracker: Tracker::new(plan.window, Tracker::DEFAULT_MAX_URLS), lanes }
    }

    pub fn use_model(&mut self, model: &Arc<Model>) {
        self.lanes.iter_mut().for_each(|lane| lane.steering.cache.use_model(model));
    }

    fn observe(&mut self, access: Access) -> Known {
        let is_asked = match &self.lanes[..] {
            // A single cache is never behind, so it can tell that it has the object.
            [lane] => lane.asks_first && lane.judges(&access),
            lanes => lanes.iter().any(|lane| lane.may_refuse && lane.asks_first),
        };
        let preview = is_asked.then(|| self.tracker.preview(access.url, access.place));
        Known { preview, features: self.tracker.observe(&access), access }
    }

    /// Plays one request through the first cache.
    pub fn step(&mut self, access: &Access) -> (Features, Option<Outcome>, Option<Limit>) {
        let known = self.observe(*access);
        let (outcome, limit) = self.lanes[0].step(&known);
        (known.features, outcome, limit)
    }

    /// Plays all requests. Returns, for each cache, a tally of those after the first `warmup`.
    pub fn run(
        mut self,
        accesses: impl Iterator<Item = Access>,
        warmup: usize,
        mut learner: Option<Learner<'_>>,
    ) -> Vec<Tally> {
        let mut block = Vec::with_capacity(BLOCK);
        for (position, access) in accesses.enumerate() {
            let model = learner.as_mut().and_then(|learner| learner.new_model(position));
            if block.len() == BLOCK || position == warmup || model.is_some() {
                self.play(&mut block);
            }
            if position == warmup {
                self.lanes.iter_mut().for_each(|lane| lane.steering.cache.tally = Tally::default());
            }
            model.inspect(|model| self.use_model(model));
            let known = self.observe(access);
            learner.iter_mut().for_each(|learner| learner.observe(&access, &known.features));
            match &mut self.lanes[..] {
                [lane] => _ = lane.step(&known),
                _ => block.push(known),
            }
        }
        self.play(&mut block);
        self.lanes.iter().map(|lane| lane.steering.cache.tally).collect()
    }

    fn play(&mut self, block: &mut Vec<Known>) {
        for lane in &mut self.lanes {
            block.iter().for_each(|known| _ = lane.step(known));
        }
        block.clear();
    }
}
