//! The object that the model thinks least likely to return goes first, whatever its size. With
//! logistic regression this is Foong's policy, and with a back-propagation network it is NNPCR.
//!
//! Both count the time since an object's last request among their inputs, so a rating does not
//! keep. We rate a sample afresh for each victim, and evict the least recently used of equals.

use std::sync::Arc;

use crate::features::{Features, Now};
use crate::model::Model;
use crate::policy::parts::{Advisor, Pool};
use crate::policy::{Object, Policy, Slot};

#[derive(Default)]
pub struct LowestChance {
    pool: Pool<Features>,
    advisor: Advisor,
}

/// A past request's features, whose recency is the wait until now.
fn aged(mut features: Features, now: Now) -> Features {
    let history = &mut features.history;
    history.gap_seconds = (now.time_ms - history.last.time_ms).max(0) as f32 / 1000.0;
    history.gaps[0] = now.tick.saturating_sub(history.last.tick).try_into().unwrap_or(u32::MAX);
    features
}

impl Policy for LowestChance {
    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        self.pool.insert(slot, *object.features);
    }

    fn hit(&mut self, slot: Slot, object: Object<'_>) {
        *self.pool.get_mut(slot) = *object.features;
    }

    fn remove(&mut self, slot: Slot) {
        self.pool.remove(slot);
    }

    fn evict(&mut self, now: Now, _wanted: u64) -> Option<Slot> {
        let rating = |features: &Features| (self.advisor.chance(&aged(*features, now)).into(), features.now().tick);
        self.pool.lowest(rating).inspect(|&slot| self.remove(slot))
    }

    fn use_model(&mut self, model: &Arc<Model>) {
        self.advisor.use_model(model);
    }
}
