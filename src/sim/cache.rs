//! A twin of Squid's store: what is held, and how much space it takes.

use serde::{Deserialize, Serialize};

use crate::features::{KeyMap, Now, Sighting, UrlKey};
use crate::policy::{Object, Policy, Slot};

/// The headers and Squid's own metadata that are stored beside a typical body.
const OVERHEAD: u64 = 450;
const BLOCK: u64 = 4096;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum StoreKind {
    /// Squid's disk store: whole 4 KB blocks, trimmed to 90% of the capacity
    #[default]
    Ufs,
    /// Exact bytes, filled to the brim, as in research simulators
    Ideal,
}

impl StoreKind {
    pub fn space(self, size: u64) -> u64 {
        match self {
            Self::Ufs => size.saturating_add(OVERHEAD).div_ceil(BLOCK).saturating_mul(BLOCK),
            Self::Ideal => size.max(1),
        }
    }

    /// The part of a capacity that stays filled.
    pub fn usable(self, capacity: u64) -> u64 {
        match self {
            Self::Ufs => (capacity as f64 * 0.9) as u64,
            Self::Ideal => capacity,
        }
    }
}

/// Keeps a policy's promises for it: hands out slots, counts space, and asks for victims.
pub struct Cache {
    pub policy: Box<dyn Policy>,
    store: StoreKind,
    /// The space that may be filled.
    pub room: u64,
    used: u64,
    slots: KeyMap<UrlKey, Slot>,
    held: Vec<(UrlKey, u64)>,
    free: Vec<Slot>,
}

impl Cache {
    pub fn new(policy: Box<dyn Policy>, store: StoreKind, room: u64) -> Self {
        Self { policy, store, room, used: 0, slots: KeyMap::default(), held: Vec::new(), free: Vec::new() }
    }

    pub fn used(&self) -> u64 {
        self.used
    }

    pub fn holds(&self, url: UrlKey) -> bool {
        self.slots.contains_key(&url)
    }

    pub fn object<'a>(&self, sighting: &'a Sighting) -> Object<'a> {
        Object { sighting, space: self.store.space(sighting.history.size) }
    }

    /// Plays one request: a hit, or a miss that is stored if `admitted`. Returns whether it hit.
    /// Each victim goes to `evicted`, with the space that it frees.
    pub fn request(&mut self, sighting: &Sighting, admitted: bool, mut evicted: impl FnMut(UrlKey, u64)) -> bool {
        let (object, now) = (self.object(sighting), sighting.now());
        self.policy.observe(object);
        let slot = self.slots.get(&sighting.history.url).copied();
        match slot {
            Some(slot) => self.policy.hit(slot, object),
            None if admitted && object.space <= self.room => {
                // Squid writes first and trims later, so there a newcomer can be its own victim.
                if self.store == StoreKind::Ideal {
                    self.trim(self.room - object.space, now, object.space, &mut evicted);
                }
                self.insert(object);
            }
            None => return false,
        }
        while let Some(victim) = self.policy.overflow(now) {
            let (url, space) = self.release(victim);
            evicted(url, space);
        }
        self.trim(self.room, now, object.space, &mut evicted);
        slot.is_some()
    }

    /// Forgets an object that left by other means than eviction.
    pub fn remove(&mut self, url: UrlKey) {
        if let Some(&slot) = self.slots.get(&url) {
            self.policy.remove(slot);
            self.release(slot);
        }
    }

    fn insert(&mut self, object: Object<'_>) {
        let entry = (object.sighting.history.url, object.space);
        let slot = self.free.pop().unwrap_or_else(|| {
            self.held.push(entry);
            self.held.len() as Slot - 1
        });
        self.held[slot as usize] = entry;
        self.slots.insert(entry.0, slot);
        self.used += object.space;
        self.policy.insert(slot, object);
    }

    fn trim(&mut self, target: u64, now: Now, wanted: u64, evicted: &mut impl FnMut(UrlKey, u64)) {
        while self.used > target {
            let Some(victim) = self.policy.evict(now, wanted) else { break };
            let (url, space) = self.release(victim);
            evicted(url, space);
        }
    }

    fn release(&mut self, slot: Slot) -> (UrlKey, u64) {
        let (url, space) = self.held[slot as usize];
        self.slots.remove(&url);
        self.free.push(slot);
        self.used -= space;
        (url, space)
    }
}
