//! Any object may go, each with the same chance.

use crate::features::Now;
use crate::policy::parts::Pool;
use crate::policy::{Object, Policy, Slot};

pub struct Random(Pool<()>);

impl Default for Random {
    fn default() -> Self {
        Self(Pool::sampling(1))
    }
}

impl Policy for Random {
    fn insert(&mut self, slot: Slot, _object: Object<'_>) {
        self.0.insert(slot, ());
    }

    fn hit(&mut self, _slot: Slot, _object: Object<'_>) {}

    fn remove(&mut self, slot: Slot) {
        self.0.remove(slot);
    }

    fn evict(&mut self, _now: Now, _wanted: u64) -> Option<Slot> {
        self.0.lowest(|()| (0.0, 0)).inspect(|&slot| self.remove(slot))
    }
}
