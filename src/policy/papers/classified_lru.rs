//! A classifier with LRU: a requested object goes to the top of the stack if it is expected back,
//! and otherwise to the middle, from where it reaches the bottom sooner.

use std::sync::Arc;

use crate::features::Now;
use crate::model::Model;
use crate::policy::parts::{Advisor, Segments};
use crate::policy::{Object, Policy, Slot};

const LOWER: usize = 0;
const UPPER: usize = 1;

/// The stack is kept as two halves, so that its middle is always at hand. Every object counts as one.
#[derive(Default)]
pub struct ClassifiedLru {
    halves: Segments<2>,
    advisor: Advisor,
}

impl ClassifiedLru {
    fn balance(&mut self) {
        while self.halves.used(UPPER) > self.halves.used(LOWER) + 1
            && let Some(slot) = self.halves.oldest(&[UPPER])
        {
            self.halves.move_to(LOWER, slot);
        }
        while self.halves.used(LOWER) > self.halves.used(UPPER) {
            self.halves.shift_newest(LOWER, UPPER);
        }
    }
}

impl Policy for ClassifiedLru {
    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        self.balance();
        self.halves.push(if self.advisor.expects_back(object.features) { UPPER } else { LOWER }, slot, 1);
    }

    fn hit(&mut self, slot: Slot, object: Object<'_>) {
        self.remove(slot);
        self.insert(slot, object);
    }

    fn reconsider(&mut self, slot: Slot, object: Object<'_>) {
        self.hit(slot, object);
    }

    fn remove(&mut self, slot: Slot) {
        self.halves.remove(slot);
    }

    fn evict(&mut self, _now: Now, _wanted: u64) -> Option<Slot> {
        self.halves.pop_oldest(&[LOWER, UPPER])
    }

    fn use_model(&mut self, model: &Arc<Model>) {
        self.advisor.use_model(model);
    }
}
