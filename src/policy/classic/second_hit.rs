//! Cache on the second request, as CDNs do: LRU that never stores a URL at first sight.

use crate::features::Now;
use crate::policy::lru::Lru;
use crate::policy::{Object, Policy, Slot};

#[derive(Default)]
pub struct SecondHit(Lru);

impl Policy for SecondHit {
    fn admits(&self, object: Object<'_>) -> bool {
        object.features.history.requests > 1
    }

    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        self.0.insert(slot, object);
    }

    fn hit(&mut self, slot: Slot, object: Object<'_>) {
        self.0.hit(slot, object);
    }

    fn remove(&mut self, slot: Slot) {
        self.0.remove(slot);
    }

    fn evict(&mut self, now: Now, wanted: u64) -> Option<Slot> {
        self.0.evict(now, wanted)
    }
}
