//! First in, first out: hits change nothing.

use crate::features::Now;
use crate::policy::queue::Queue;
use crate::policy::{Object, Policy, Slot};

#[derive(Default)]
pub struct Fifo(Queue);

impl Policy for Fifo {
    fn insert(&mut self, slot: Slot, _object: Object<'_>) {
        self.0.push(slot);
    }

    fn hit(&mut self, _slot: Slot, _object: Object<'_>) {}

    fn remove(&mut self, slot: Slot) {
        self.0.remove(slot);
    }

    fn evict(&mut self, _now: Now, _wanted: u64) -> Option<Slot> {
        self.0.pop_oldest()
    }
}
