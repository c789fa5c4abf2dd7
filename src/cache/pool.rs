//! One store: what it holds and how much space that takes. It keeps a policy's promises for it.

use hashbrown::HashTable;

use super::entry::{Entry, Flag, Key};
use super::layout::PoolSpec;
use crate::features::{Now, Sharded};
use crate::policy::{Object, Policy, Queue, Slot};

pub struct Pool {
    pub spec: PoolSpec,
    pub policy: Box<dyn Policy>,
    /// The space that may be filled, and the part of it that vary markers take.
    room: u64,
    marker_space: u64,
    entry_space: u64,
    entries: Vec<Entry>,
    index: Sharded<HashTable<Slot>>,
    free: Vec<Slot>,
    by_recency: Queue,
}

impl Pool {
    pub fn new(spec: PoolSpec, policy: Box<dyn Policy>) -> Self {
        Self {
            room: spec.room,
            spec,
            policy,
            marker_space: 0,
            entry_space: 0,
            entries: Vec::new(),
            index: Sharded::default(),
            free: Vec::new(),
            by_recency: Queue::default(),
        }
    }

    pub fn room(&self) -> u64 {
        self.room
    }

    /// Takes effect with the next request.
    pub fn resize(&mut self, room: u64) {
        self.room = room;
        self.policy.resize(room.saturating_sub(self.marker_space).max(1));
    }

    pub fn used(&self) -> u64 {
        self.entry_space + self.marker_space
    }

    pub fn len(&self) -> usize {
        self.entries.len() - self.free.len()
    }

    /// With that of the objects that it stands for in a sample.
    pub(super) fn space_of(&self, entry: &Entry) -> u64 {
        self.spec.space(entry.size()) << entry.halvings()
    }

    pub(super) fn set_markers(&mut self, count: usize) {
        self.marker_space = count as u64 * self.spec.block.unwrap_or(0);
        self.resize(self.room);
    }

    pub(super) fn find(&self, key: Key) -> Option<Slot> {
        self.index.of(key.url).find(key.spread(), |&slot| self.entries[slot as usize].key() == key).copied()
    }

    pub(super) fn entry(&self, slot: Slot) -> &Entry {
        &self.entries[slot as usize]
    }

    pub(super) fn entry_mut(&mut self, slot: Slot) -> &mut Entry {
        &mut self.entries[slot as usize]
    }

    /// Every slot so far, with its entry if it has one.
    pub(super) fn slots(&self) -> &[Entry] {
        &self.entries
    }

    /// Least recently used first.
    pub(super) fn by_recency(&self) -> impl Iterator<Item = &Entry> {
        std::iter::successors(self.by_recency.oldest(), |&slot| self.by_recency.newer(slot))
            .map(|slot| self.entry(slot))
    }

    /// The key must not be held.
    pub(super) fn insert(&mut self, entry: Entry, object: Object<'_>) {
        debug_assert!(self.find(entry.key()).is_none() && object.space == self.space_of(&entry));
        let slot = self.free.pop().unwrap_or_else(|| {
            self.entries.push(entry);
            self.entries.len() as Slot - 1
        });
        self.entries[slot as usize] = entry;
        let (key, entries) = (entry.key(), &self.entries);
        self.index.of_mut(key.url).insert_unique(key.spread(), slot, |&other| entries[other as usize].key().spread());
        self.by_recency.push(slot);
        self.entry_space += object.space;
        self.policy.insert(slot, object);
    }

    pub(super) fn touch(&mut self, slot: Slot, object: Object<'_>) {
        let entry = &mut self.entries[slot as usize];
        entry.set(Flag::Read);
        entry.last_tick = object.features.now().tick as u32;
        let space = self.space_of(self.entry(slot));
        self.by_recency.renew(slot);
        self.policy.hit(slot, Object { space, ..object });
    }

    /// Leaves an entry to take space until it is evicted, and frees its key.
    pub(super) fn unlist(&mut self, slot: Slot) {
        let key = self.entry(slot).key();
        if let Ok(listed) = self.index.of_mut(key.url).find_entry(key.spread(), |&other| other == slot) {
            listed.remove();
        }
        self.entry_mut(slot).set(Flag::Unlisted);
    }

    /// Takes out an entry that the policy did not choose.
    pub(super) fn remove(&mut self, slot: Slot) -> Entry {
        self.policy.remove(slot);
        self.release(slot)
    }

    /// Takes out the policy's choice, to make room for `wanted` space.
    pub(super) fn evict(&mut self, now: Now, wanted: u64) -> Option<Entry> {
        self.policy.evict(now, wanted).map(|slot| self.release(slot))
    }

    pub(super) fn evict_oldest(&mut self) -> Option<Entry> {
        self.by_recency.oldest().map(|slot| self.remove(slot))
    }

    /// Takes out what one of the policy's partitions has no room for.
    pub(super) fn evict_overflow(&mut self, now: Now) -> Option<Entry> {
        self.policy.overflow(now).map(|slot| self.release(slot))
    }

    fn release(&mut self, slot: Slot) -> Entry {
        let entry = *self.entry(slot);
        self.unlist(slot);
        self.entry_mut(slot).set(Flag::Free);
        self.by_recency.remove(slot);
        self.free.push(slot);
        self.entry_space -= self.space_of(&entry);
        entry
    }

    /// Counts everything anew. It takes time in proportion to the entries.
    pub(super) fn accounts_agree(&self) -> bool {
        let listed = self.by_recency().filter(|entry| !entry.is(Flag::Unlisted)).count();
        self.by_recency().map(|entry| self.space_of(entry)).sum::<u64>() == self.entry_space
            && self.by_recency().count() == self.len()
            && self.index.all().iter().map(HashTable::len).sum::<usize>() == listed
    }
}
