//! `learned-admission`: the model admits, and LRU evicts.
//!
//! Under LRU a newcomer stays until its next request, or until it is as old as today's oldest
//! object. Its rent is what the objects that it pushes out were still worth.

use std::sync::Arc;

use super::threshold::Threshold;
use crate::features::{Features, Now};
use crate::model::Model;
use crate::policy::{Appraisal, Object, Policy, Queue, Settings, Slot};

pub struct LearnedAdmission {
    threshold: Threshold,
    queue: Queue,
    /// Each object's latest request, and its space.
    residents: Vec<(Features, u64)>,
}

impl LearnedAdmission {
    pub fn new(settings: Settings) -> Self {
        Self { threshold: Threshold::new(settings), queue: Queue::default(), residents: Vec::new() }
    }
}

impl Policy for LearnedAdmission {
    fn admits(&self, object: Object<'_>) -> bool {
        self.queue.oldest().zip(self.threshold.applicant(object)).is_none_or(|(oldest, reuse)| {
            let ticks = object.features.now().tick.saturating_sub(self.residents[oldest as usize].0.now().tick);
            self.threshold.repays(object, reuse.stay_until(ticks), 0.0)
        })
    }

    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        self.residents.resize(self.residents.len().max(slot as usize + 1), Default::default());
        self.residents[slot as usize] = (*object.features, object.space);
        self.threshold.used += object.space;
        self.queue.push(slot);
    }

    fn hit(&mut self, slot: Slot, object: Object<'_>) {
        self.residents[slot as usize].0 = *object.features;
        self.queue.renew(slot);
    }

    fn remove(&mut self, slot: Slot) {
        self.threshold.used -= self.residents[slot as usize].1;
        self.queue.remove(slot);
    }

    fn evict(&mut self, now: Now, _wanted: u64) -> Option<Slot> {
        let slot = self.queue.oldest()?;
        let &(ref features, space) = &self.residents[slot as usize];
        self.threshold.note_victim(self.threshold.appraise(Object { features, space }, now).value, space);
        self.remove(slot);
        Some(slot)
    }

    fn use_model(&mut self, model: &Arc<Model>) {
        self.threshold.use_model(model);
    }

    fn resize(&mut self, capacity: u64) {
        self.threshold.settings.capacity = capacity;
    }

    fn appraise(&self, object: Object<'_>, now: Now) -> Option<Appraisal> {
        Some(self.threshold.appraise(object, now))
    }
}
