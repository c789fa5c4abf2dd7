//! S3-FIFO: newcomers wait in a small queue, and only those hit twice there move to the main one,
//! which gives an object another round for each hit. A ghost queue remembers the URLs that fell out
//! of the small one, and sends them straight to the main one when they return.

use std::collections::VecDeque;

use crate::features::{KeyMap, Now, UrlKey};
use crate::policy::parts::{PerSlot, Segments};
use crate::policy::{Object, Policy, Settings, Slot};

const SMALL: usize = 0;
const MAIN: usize = 1;
const HITS_TO_STAY: u8 = 2;
const MAX_HITS: u8 = 3;

pub struct S3Fifo {
    capacity: u64,
    queues: Segments<2>,
    /// Each object's URL, and the hits that it has not used up.
    entries: PerSlot<(UrlKey, u8)>,
    ghosts: Ghosts,
    has_evicted: bool,
}

impl S3Fifo {
    pub fn new(settings: Settings) -> Self {
        Self {
            capacity: settings.capacity,
            queues: Segments::default(),
            entries: PerSlot::default(),
            ghosts: Ghosts::default(),
            has_evicted: false,
        }
    }

    fn small_room(&self) -> u64 {
        self.capacity / 10
    }

    fn main_room(&self) -> u64 {
        self.capacity - self.small_room()
    }
}

impl Policy for S3Fifo {
    fn admits(&self, object: Object<'_>) -> bool {
        object.space <= self.small_room()
    }

    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        let url = object.features.history.url;
        // While the cache first fills, the main queue takes what the small one has no room for.
        let spills = !self.has_evicted && self.queues.used(SMALL) >= self.small_room();
        self.queues.push(if self.ghosts.take(url) || spills { MAIN } else { SMALL }, slot, object.space);
        self.entries.set(slot, (url, 0));
    }

    fn hit(&mut self, slot: Slot, _object: Object<'_>) {
        self.entries[slot].1 = MAX_HITS.min(self.entries[slot].1 + 1);
    }

    fn remove(&mut self, slot: Slot) {
        self.queues.remove(slot);
    }

    fn evict(&mut self, _now: Now, _wanted: u64) -> Option<Slot> {
        self.has_evicted = true;
        let order = if self.queues.used(MAIN) > self.main_room() { [MAIN, SMALL] } else { [SMALL, MAIN] };
        loop {
            let slot = self.queues.oldest(&order)?;
            let (url, hits) = self.entries[slot];
            self.entries[slot].1 = match (self.queues.segment(slot), hits) {
                (SMALL, HITS_TO_STAY..) => 0,
                (MAIN, 1..) => hits - 1,
                (segment, _) => {
                    if segment == SMALL {
                        self.ghosts.push(url, self.queues.space(slot), self.main_room());
                    }
                    self.queues.remove(slot);
                    return Some(slot);
                }
            };
            self.queues.move_to(MAIN, slot);
        }
    }

    fn resize(&mut self, capacity: u64) {
        self.capacity = capacity;
    }
}

/// The URLs of the latest victims, up to a total of the space that they took.
#[derive(Default)]
struct Ghosts {
    /// Each with its serial number. Those that were taken stay here until they are the oldest.
    queue: VecDeque<(UrlKey, u64)>,
    /// Each ghost's serial number and space.
    present: KeyMap<UrlKey, (u64, u64)>,
    serial: u64,
    used: u64,
}

impl Ghosts {
    fn take(&mut self, url: UrlKey) -> bool {
        self.present.remove(&url).inspect(|(_, space)| self.used -= space).is_some()
    }

    fn push(&mut self, url: UrlKey, space: u64, room: u64) {
        self.serial += 1;
        self.queue.push_back((url, self.serial));
        self.present.insert(url, (self.serial, space));
        self.used += space;
        // The second test bounds memory when nearly every ghost returns.
        while self.used > room || self.queue.len() > 4 * self.present.len() + 1024 {
            let Some((oldest, serial)) = self.queue.pop_front() else { break };
            if self.present.get(&oldest).is_some_and(|ghost| ghost.0 == serial) {
                self.take(oldest);
            }
        }
    }
}
