//! Policies that give an object a key at each request, and evict the lowest key.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Advisor, PerSlot};
use crate::features::Now;
use crate::model::Model;
use crate::policy::{Object, Policy, Slot};

/// What a key is made from. Counts and sums start when the object is stored.
pub struct Standing<'a> {
    pub object: Object<'a>,
    pub requests: f64,
    /// The model's chance of a return, at this request.
    pub chance: f64,
    /// The sum of those chances over the object's requests.
    pub chances: f64,
}

/// A key's bits, which sort as the key does since none is negative, then what settles ties.
type Rank = (u64, u64, u64, Slot);

#[derive(Clone, Copy, Default)]
struct Entry {
    rank: Rank,
    /// Where it stands in the order, which is never above its rank.
    filed: Rank,
    requests: f64,
    chances: f64,
}

/// Of equal keys, the least recently used goes first.
pub struct Keyed {
    worth: fn(&Standing<'_>) -> f64,
    /// The key of the latest victim, for a policy that ages.
    age: Option<f64>,
    ties_spare_the_frequent: bool,
    advisor: Advisor,
    entries: PerSlot<Entry>,
    order: BTreeSet<Rank>,
    requests: u64,
}

impl Keyed {
    /// The key is the object's worth, which must not be negative.
    pub fn new(worth: fn(&Standing<'_>) -> f64) -> Self {
        Self {
            worth,
            age: None,
            ties_spare_the_frequent: false,
            advisor: Advisor::default(),
            entries: PerSlot::default(),
            order: [].into(),
            requests: 0,
        }
    }

    /// The key is the worth plus the latest victim's key, so that old worth fades.
    pub fn aging(worth: fn(&Standing<'_>) -> f64) -> Self {
        Self { age: Some(0.0), ..Self::new(worth) }
    }

    /// Of equal keys, the object with the fewest requests goes first, and only then the oldest.
    pub fn sparing_the_frequent(self) -> Self {
        Self { ties_spare_the_frequent: true, ..self }
    }

    fn rank(&mut self, slot: Slot, object: Object<'_>, before: Entry) {
        let chance = f64::from(self.advisor.chance(object.features));
        let (requests, chances) = (before.requests + 1.0, before.chances + chance);
        let key = self.age.unwrap_or(0.0) + (self.worth)(&Standing { object, requests, chance, chances });
        self.requests += 1;
        let rank = (key.to_bits(), if self.ties_spare_the_frequent { requests as u64 } else { 0 }, self.requests, slot);
        self.entries.set(slot, Entry { rank, requests, chances, ..before });
        // A hot object would be moved at each hit, though it never comes near the end.
        if (requests as u64).is_power_of_two() || rank < before.filed {
            self.order.remove(&before.filed);
            self.file(slot);
        }
    }

    fn file(&mut self, slot: Slot) {
        let entry = self.entries[slot];
        self.entries.set(slot, Entry { filed: entry.rank, ..entry });
        self.order.insert(entry.rank);
    }
}

impl Policy for Keyed {
    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        self.rank(slot, object, Entry::default());
    }

    fn hit(&mut self, slot: Slot, object: Object<'_>) {
        self.rank(slot, object, self.entries[slot]);
    }

    /// A sum over several requests cannot be taken apart, so that waits for the next.
    fn reconsider(&mut self, slot: Slot, object: Object<'_>) {
        let Entry { filed, requests, .. } = self.entries[slot];
        if requests == 1.0 {
            self.rank(slot, object, Entry { filed, ..Entry::default() });
        }
    }

    fn remove(&mut self, slot: Slot) {
        self.order.remove(&self.entries[slot].filed);
    }

    fn evict(&mut self, _now: Now, _wanted: u64) -> Option<Slot> {
        let (key, .., slot) = loop {
            match self.order.pop_first()? {
                filed @ (.., slot) if filed == self.entries[slot].rank => break filed,
                (.., slot) => self.file(slot),
            }
        };
        self.age = self.age.and(Some(f64::from_bits(key)));
        Some(slot)
    }

    fn use_model(&mut self, model: &Arc<Model>) {
        self.advisor.use_model(model);
    }
}
