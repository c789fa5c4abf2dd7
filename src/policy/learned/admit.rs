//! `learned-admission`: the model admits, and LRU evicts.
//!
//! Under LRU a newcomer stays until its next request, or until it is as old as today's oldest
//! object. Its rent is what the objects that it pushes out were still worth.

use std::sync::Arc;

use super::market::Market;
use crate::features::{Now, Sighting};
use crate::model::Model;
use crate::policy::{Appraisal, Object, Policy, Queue, Settings, Slot};

pub struct LearnedAdmission {
    market: Market,
    queue: Queue,
    /// Each object's latest request, and its space.
    residents: Vec<(Sighting, u64)>,
}

impl LearnedAdmission {
    pub fn new(settings: Settings) -> Self {
        Self { market: Market::new(settings), queue: Queue::default(), residents: Vec::new() }
    }
}

impl Policy for LearnedAdmission {
    fn admits(&self, object: Object<'_>) -> bool {
        self.queue.oldest().zip(self.market.applicant(object)).is_none_or(|(oldest, outlook)| {
            let ticks = object.sighting.now().tick.saturating_sub(self.residents[oldest as usize].0.now().tick);
            self.market.repays(object, outlook.stay_until(ticks), 0.0)
        })
    }

    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        self.residents.resize(self.residents.len().max(slot as usize + 1), Default::default());
        self.residents[slot as usize] = (*object.sighting, object.space);
        self.market.used += object.space;
        self.queue.push(slot);
    }

    fn hit(&mut self, slot: Slot, object: Object<'_>) {
        self.residents[slot as usize].0 = *object.sighting;
        self.queue.renew(slot);
    }

    fn remove(&mut self, slot: Slot) {
        self.market.used -= self.residents[slot as usize].1;
        self.queue.remove(slot);
    }

    fn evict(&mut self, now: Now, _wanted: u64) -> Option<Slot> {
        let slot = self.queue.oldest()?;
        let &(ref sighting, space) = &self.residents[slot as usize];
        self.market.note_victim(self.market.appraise(Object { sighting, space }, now).value, space);
        self.remove(slot);
        Some(slot)
    }

    fn use_model(&mut self, model: &Arc<Model>) {
        self.market.use_model(model);
    }

    fn resize(&mut self, capacity: u64) {
        self.market.settings.capacity = capacity;
    }

    fn appraise(&self, object: Object<'_>, now: Now) -> Option<Appraisal> {
        Some(self.market.appraise(object, now))
    }
}
