//! SPY: a network trained by particle swarm says whether to store an object. The paper names no
//! way to evict, so LRU does.

use std::sync::Arc;

use crate::features::Now;
use crate::model::Model;
use crate::policy::lru::Lru;
use crate::policy::parts::Advisor;
use crate::policy::{Object, Policy, Slot};

#[derive(Default)]
pub struct Spy {
    lru: Lru,
    advisor: Advisor,
}

impl Policy for Spy {
    fn admits(&self, object: Object<'_>) -> bool {
        self.advisor.expects_back(object.features)
    }

    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        self.lru.insert(slot, object);
    }

    fn hit(&mut self, slot: Slot, object: Object<'_>) {
        self.lru.hit(slot, object);
    }

    fn remove(&mut self, slot: Slot) {
        self.lru.remove(slot);
    }

    fn evict(&mut self, now: Now, wanted: u64) -> Option<Slot> {
        self.lru.evict(now, wanted)
    }

    fn use_model(&mut self, model: &Arc<Model>) {
        self.advisor.use_model(model);
    }
}
