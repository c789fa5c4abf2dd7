//! Least recently used, Squid's default: the object that has waited longest for a request goes.

use super::queue::Queue;
use super::{Object, Policy, Slot};
use crate::features::Now;

#[derive(Default)]
pub struct Lru(Queue);

impl Policy for Lru {
    fn insert(&mut self, slot: Slot, _object: Object<'_>) {
        self.0.push(slot);
    }

    fn hit(&mut self, slot: Slot, _object: Object<'_>) {
        self.0.renew(slot);
    }

    fn remove(&mut self, slot: Slot) {
        self.0.remove(slot);
    }

    fn evict(&mut self, _now: Now, _wanted: u64) -> Option<Slot> {
        self.0.pop_oldest()
    }
}
