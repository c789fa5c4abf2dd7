//! SIEVE: a hand moves from old objects to new ones. It spares those that were hit since it last
//! passed, and evicts the first that was not. Survivors keep their place.

use crate::features::Now;
use crate::policy::parts::PerSlot;
use crate::policy::queue::Queue;
use crate::policy::{Object, Policy, Slot};

#[derive(Default)]
pub struct Sieve {
    queue: Queue,
    visited: PerSlot<bool>,
    /// `None` starts again at the oldest.
    hand: Option<Slot>,
}

impl Policy for Sieve {
    fn insert(&mut self, slot: Slot, _object: Object<'_>) {
        self.queue.push(slot);
        self.visited.set(slot, false);
    }

    fn hit(&mut self, slot: Slot, _object: Object<'_>) {
        self.visited[slot] = true;
    }

    fn remove(&mut self, slot: Slot) {
        if self.hand == Some(slot) {
            self.hand = self.queue.newer(slot);
        }
        self.queue.remove(slot);
    }

    fn evict(&mut self, _now: Now, _wanted: u64) -> Option<Slot> {
        // Each step past an object is paid for by a hit on it.
        loop {
            let slot = self.hand.or(self.queue.oldest())?;
            self.hand = self.queue.newer(slot);
            if !std::mem::take(&mut self.visited[slot]) {
                self.queue.remove(slot);
                return Some(slot);
            }
        }
    }
}
