//! ICWCS: newcomers enter a short-term cache under LRU, and a hit moves them to a long-term one.
//! When that is full, the oldest object that ANFIS calls uncacheable goes, or else the oldest of all.
//!
//! An object is classified at each of its requests, since its features change only then.

use std::sync::Arc;

use crate::features::Now;
use crate::model::Model;
use crate::policy::parts::{Advisor, Segments};
use crate::policy::{Object, Policy, Settings, Slot};

const SHORT_TERM: usize = 0;
const UNCACHEABLE: usize = 1;
const CACHEABLE: usize = 2;

pub struct Icwcs {
    capacity: u64,
    short_term_percent: u8,
    queues: Segments<3>,
    advisor: Advisor,
}

impl Icwcs {
    pub const DEFAULT_SHORT_TERM_PERCENT: u8 = 50;

    pub fn new(settings: Settings, short_term_percent: u8) -> Self {
        Self {
            capacity: settings.capacity,
            short_term_percent,
            queues: Segments::default(),
            advisor: Advisor::default(),
        }
    }

    fn short_room(&self) -> u64 {
        (u128::from(self.capacity) * u128::from(self.short_term_percent) / 100) as u64
    }

    fn long_room(&self) -> u64 {
        self.capacity - self.short_room()
    }
}

impl Policy for Icwcs {
    fn admits(&self, object: Object<'_>) -> bool {
        object.space <= self.short_room().min(self.long_room())
    }

    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        self.queues.push(SHORT_TERM, slot, object.space);
    }

    fn hit(&mut self, slot: Slot, object: Object<'_>) {
        self.queues.move_to(if self.advisor.expects_back(object.features) { CACHEABLE } else { UNCACHEABLE }, slot);
    }

    fn remove(&mut self, slot: Slot) {
        self.queues.remove(slot);
    }

    fn evict(&mut self, _now: Now, _wanted: u64) -> Option<Slot> {
        self.queues.pop_oldest(&[SHORT_TERM, UNCACHEABLE, CACHEABLE])
    }

    fn overflow(&mut self, _now: Now) -> Option<Slot> {
        if self.queues.used(SHORT_TERM) > self.short_room() {
            self.queues.pop_oldest(&[SHORT_TERM])
        } else if self.queues.used(UNCACHEABLE) + self.queues.used(CACHEABLE) > self.long_room() {
            self.queues.pop_oldest(&[UNCACHEABLE, CACHEABLE])
        } else {
            None
        }
    }

    fn use_model(&mut self, model: &Arc<Model>) {
        self.advisor.use_model(model);
    }

    fn resize(&mut self, capacity: u64) {
        self.capacity = capacity;
    }
}
