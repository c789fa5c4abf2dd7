//! A twin of Squid's store: what is held, and how much space it takes.

use serde::{Deserialize, Serialize};

use super::Tally;
use crate::features::{Features, KeyMap, Now, Sharded, UrlKey};
use crate::policy::{Object, Policy, Queue, STORED_OVERHEAD, Slot};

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
        self.space_in_blocks(size, BLOCK)
    }

    fn space_in_blocks(self, size: u64, block: u64) -> u64 {
        match self {
            Self::Ufs => size.saturating_add(STORED_OVERHEAD).div_ceil(block).saturating_mul(block),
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

#[derive(Clone, Copy)]
struct Held {
    url: UrlKey,
    size: u64,
    was_read: bool,
}

/// Keeps a policy's promises for it: hands out slots, counts space, and asks for victims.
pub struct Cache {
    pub policy: Box<dyn Policy>,
    /// The space that may be filled.
    room: u64,
    /// Past this many objects, more are evicted whatever the room. It bounds the twin's own memory.
    max_objects: usize,
    /// While set, the policy only listens, and the cache acts as a stock Squid does.
    pub stands_aside: bool,
    pub tally: Tally,
    store: StoreKind,
    block: u64,
    used: u64,
    slots: Sharded<KeyMap<UrlKey, Slot>>,
    held: Vec<Held>,
    free: Vec<Slot>,
    by_recency: Queue,
}

impl Cache {
    pub fn new(policy: Box<dyn Policy>, store: StoreKind, room: u64) -> Self {
        Self {
            policy,
            room,
            stands_aside: false,
            tally: Tally::default(),
            max_objects: usize::MAX,
            store,
            block: BLOCK,
            used: 0,
            slots: Sharded::default(),
            held: Vec::new(),
            free: Vec::new(),
            by_recency: Queue::default(),
        }
    }

    /// For a store that hands out space in another unit than the usual 4 KB.
    pub fn with_block(self, block: u64) -> Self {
        Self { block: block.max(1), ..self }
    }

    pub fn with_max_objects(self, max_objects: usize) -> Self {
        Self { max_objects, ..self }
    }

    pub fn room(&self) -> u64 {
        self.room
    }

    /// Takes effect with the next request.
    pub fn resize(&mut self, room: u64) {
        self.room = room;
        self.policy.resize(room);
    }

    pub fn len(&self) -> usize {
        self.held.len() - self.free.len()
    }

    pub fn urls(&self) -> impl Iterator<Item = UrlKey> {
        self.slots.all().iter().flat_map(KeyMap::keys).copied()
    }

    pub fn used(&self) -> u64 {
        self.used
    }

    pub fn holds(&self, url: UrlKey) -> bool {
        self.slots.of(url).contains_key(&url)
    }

    pub fn object<'a>(&self, features: &'a Features) -> Object<'a> {
        Object { features, space: self.space(features.history.size) }
    }

    pub fn admits(&self, features: &Features) -> bool {
        self.stands_aside || self.policy.admits(self.object(features))
    }

    /// Plays one request: a hit, or a miss that is stored if `admitted`. Returns whether it hit.
    /// Each victim goes to `evicted`, with the space that it frees.
    pub fn request(&mut self, features: &Features, admitted: bool, mut evicted: impl FnMut(UrlKey, u64)) -> bool {
        let (object, history, now) = (self.object(features), &features.history, features.now());
        self.policy.observe(object);
        let slot = self.slots.of(history.url).get(&history.url).copied();
        self.tally.count(history.size, history.fetch_ms, slot.is_some());
        match slot {
            Some(slot) => {
                self.held[slot as usize].was_read = true;
                self.by_recency.renew(slot);
                self.policy.hit(slot, object);
            }
            None if admitted && object.space <= self.room => {
                // Squid writes first and trims later, so there a newcomer can be its own victim.
                if self.store == StoreKind::Ideal {
                    self.trim(self.room - object.space, now, object.space, &mut evicted);
                }
                self.insert(object);
            }
            None => return false,
        }
        while !self.stands_aside
            && let Some(victim) = self.policy.overflow(now)
        {
            self.evict(victim, &mut evicted);
        }
        self.trim(self.room, now, object.space, &mut evicted);
        slot.is_some()
    }

    /// Forgets an object that left by other means than eviction. Returns the space that it took.
    pub fn remove(&mut self, url: UrlKey) -> u64 {
        let Some(&slot) = self.slots.of(url).get(&url) else { return 0 };
        self.policy.remove(slot);
        let held = self.release(slot);
        self.space(held.size)
    }

    fn space(&self, size: u64) -> u64 {
        self.store.space_in_blocks(size, self.block)
    }

    fn insert(&mut self, object: Object<'_>) {
        let history = &object.features.history;
        let held = Held { url: history.url, size: history.size, was_read: false };
        let slot = self.free.pop().unwrap_or_else(|| {
            self.held.push(held);
            self.held.len() as Slot - 1
        });
        self.held[slot as usize] = held;
        self.slots.of_mut(held.url).insert(held.url, slot);
        self.by_recency.push(slot);
        self.used += object.space;
        self.tally.written_bytes = self.tally.written_bytes.saturating_add(held.size);
        self.policy.insert(slot, object);
    }

    fn trim(&mut self, target: u64, now: Now, wanted: u64, evicted: &mut impl FnMut(UrlKey, u64)) {
        while self.used > target || self.len() > self.max_objects {
            let victim = if self.stands_aside {
                self.by_recency.oldest().inspect(|&slot| self.policy.remove(slot))
            } else {
                self.policy.evict(now, wanted)
            };
            let Some(victim) = victim else { break };
            self.evict(victim, evicted);
        }
    }

    fn evict(&mut self, victim: Slot, evicted: &mut impl FnMut(UrlKey, u64)) {
        let held = self.release(victim);
        self.tally.evictions += 1;
        if !held.was_read {
            self.tally.unread_bytes = self.tally.unread_bytes.saturating_add(held.size);
        }
        evicted(held.url, self.space(held.size));
    }

    fn release(&mut self, slot: Slot) -> Held {
        let held = self.held[slot as usize];
        self.slots.of_mut(held.url).remove(&held.url);
        self.by_recency.remove(slot);
        self.free.push(slot);
        self.used -= self.space(held.size);
        held
    }
}
