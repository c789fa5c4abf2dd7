//! The weight ranking policies. F counts an object's requests since it was stored, and its age is
//! the number of requests since its last.
//!
//! - WRP evicts the highest age / (F × ΔT), where ΔT is the gap between the last two requests.
//! - AWRP evicts the lowest F / age.
//! - A classifier with AWRP-DA evicts the lowest F / age × chance + L. The paper computes every key
//!   afresh at each miss with the same L, so L never changes the order and is left out here.
//!
//! The papers weigh every object at each miss. We weigh a sample.

use std::sync::Arc;

use crate::features::Now;
use crate::model::Model;
use crate::policy::parts::{Advisor, Pool};
use crate::policy::{Object, Policy, Slot};

struct Usage {
    requests: f64,
    tick: u64,
    gap: f64,
    chance: f64,
}

pub struct WeightRanking {
    /// Divided by the age, this is the weight whose lowest goes first.
    merit: fn(&Usage) -> f64,
    pool: Pool<Usage>,
    advisor: Advisor,
}

impl WeightRanking {
    pub fn wrp() -> Self {
        Self { merit: |usage| usage.requests * usage.gap, ..Self::awrp() }
    }

    /// Until it is given a model, all chances are equal and this is plain AWRP.
    pub fn awrp() -> Self {
        Self { merit: |usage| usage.requests * usage.chance, pool: Pool::default(), advisor: Advisor::default() }
    }
}

impl Policy for WeightRanking {
    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        let chance = self.advisor.chance(object.features).into();
        self.pool.insert(slot, Usage { requests: 1.0, tick: object.features.now().tick, gap: 1.0, chance });
    }

    fn hit(&mut self, slot: Slot, object: Object<'_>) {
        let (usage, tick) = (self.pool.get_mut(slot), object.features.now().tick);
        *usage = Usage {
            requests: usage.requests + 1.0,
            tick,
            gap: tick.saturating_sub(usage.tick).max(1) as f64,
            chance: self.advisor.chance(object.features).into(),
        };
    }

    fn reconsider(&mut self, slot: Slot, object: Object<'_>) {
        self.pool.get_mut(slot).chance = self.advisor.chance(object.features).into();
    }

    fn remove(&mut self, slot: Slot) {
        self.pool.remove(slot);
    }

    fn evict(&mut self, now: Now, _wanted: u64) -> Option<Slot> {
        let weight = |usage: &Usage| match now.tick.saturating_sub(usage.tick) {
            0 => f64::INFINITY,
            age => (self.merit)(usage) / age as f64,
        };
        self.pool.lowest(|usage| (weight(usage), usage.tick)).inspect(|&slot| self.remove(slot))
    }

    fn use_model(&mut self, model: &Arc<Model>) {
        self.advisor.use_model(model);
    }
}
