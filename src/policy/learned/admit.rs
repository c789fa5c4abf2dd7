//! `learned-admission`: the model admits, and LRU evicts.
//!
//! Under LRU a newcomer stays until its next request, or until it is as old as today's oldest
//! object. Its space costs what the objects that it pushes out were still worth.

use std::sync::Arc;

use super::estimates::{Estimate, Estimator};
use crate::features::Now;
use crate::model::Model;
use crate::model::fast_math::exp2;
use crate::policy::{Appraisal, Object, Policy, Queue, Settings, Slot, Terms};

pub struct LearnedAdmission {
    estimator: Estimator,
    queue: Queue,
    /// With each object's space.
    residents: Vec<(Estimate, u64)>,
}

impl LearnedAdmission {
    pub fn new(settings: Settings) -> Self {
        Self { estimator: Estimator::new(settings), queue: Queue::default(), residents: Vec::new() }
    }
}

impl Policy for LearnedAdmission {
    fn admits(&self, object: Object<'_>) -> bool {
        self.terms(object).is_none_or(|terms| terms.pays())
    }

    fn terms(&self, object: Object<'_>) -> Option<Terms> {
        let (oldest, threshold) = (self.queue.oldest()?, &self.estimator.threshold);
        let ticks = self.residents[oldest as usize].0.age(object.features.now());
        Some(threshold.terms(object, threshold.applicant(object)?.stay_until(ticks.into()), 0.0))
    }

    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        self.residents.resize(self.residents.len().max(slot as usize + 1), Default::default());
        self.residents[slot as usize] = (self.estimator.estimate(slot, object), object.space);
        self.estimator.threshold.used += object.space;
        self.queue.push(slot);
    }

    fn hit(&mut self, slot: Slot, object: Object<'_>) {
        self.residents[slot as usize].0 = self.estimator.estimate(slot, object);
        self.queue.renew(slot);
    }

    fn remove(&mut self, slot: Slot) {
        self.estimator.threshold.used -= self.residents[slot as usize].1;
        self.queue.remove(slot);
    }

    fn evict(&mut self, now: Now, _wanted: u64) -> Option<Slot> {
        let slot = self.queue.oldest()?;
        let (estimate, space) = &mut self.residents[slot as usize];
        let density = exp2(self.estimator.log_density(slot, estimate, now));
        self.estimator.threshold.note_victim(density, *space);
        self.remove(slot);
        Some(slot)
    }

    fn use_model(&mut self, model: &Arc<Model>) {
        self.estimator.use_model(model);
    }

    fn resize(&mut self, capacity: u64) {
        self.estimator.threshold.settings.capacity = capacity;
    }

    fn appraise(&self, object: Object<'_>, now: Now) -> Option<Appraisal> {
        Some(self.estimator.threshold.appraise(object, now))
    }
}
