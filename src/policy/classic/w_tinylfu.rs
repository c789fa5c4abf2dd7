//! W-TinyLFU: newcomers wait in an LRU window of 1% of the space. One that leaves the window enters
//! the main cache only if it has lately been requested more often than the object it would push out.
//! The main cache is a segmented LRU: a hit moves an object from probation to the protected 80%.

use super::sketch::Sketch;
use crate::features::{Now, UrlKey};
use crate::policy::parts::{PerSlot, Segments};
use crate::policy::{Object, Policy, Settings, Slot};

const WINDOW: usize = 0;
const PROBATION: usize = 1;
const PROTECTED: usize = 2;
/// The sketch is sized before any object is seen, for objects of this size.
const SMALL_OBJECT: u64 = 2048;

pub struct WTinyLfu {
    capacity: u64,
    queues: Segments<3>,
    urls: PerSlot<UrlKey>,
    sketch: Sketch,
}

impl WTinyLfu {
    pub fn new(settings: Settings) -> Self {
        Self {
            capacity: settings.capacity,
            queues: Segments::default(),
            urls: PerSlot::default(),
            sketch: Sketch::new(settings.capacity / SMALL_OBJECT),
        }
    }

    fn window_room(&self) -> u64 {
        self.capacity / 100
    }

    fn main_room(&self) -> u64 {
        self.capacity - self.window_room()
    }

    fn main_has_room_for(&self, slot: Slot) -> bool {
        self.queues.used(PROBATION) + self.queues.used(PROTECTED) + self.queues.space(slot) <= self.main_room()
    }

    /// Moves what the window cannot hold to the main cache, for as long as that has room.
    fn drain_window(&mut self) {
        while self.queues.used(WINDOW) > self.window_room()
            && let Some(slot) = self.queues.oldest(&[WINDOW]).filter(|&slot| self.main_has_room_for(slot))
        {
            self.queues.move_to(PROBATION, slot);
        }
    }
}

impl Policy for WTinyLfu {
    fn observe(&mut self, object: Object<'_>) {
        self.sketch.add(object.features.history.url, self.queues.slots());
    }

    fn admits(&self, object: Object<'_>) -> bool {
        object.space <= self.window_room()
    }

    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        self.queues.push(WINDOW, slot, object.space);
        self.urls.set(slot, object.features.history.url);
        self.drain_window();
    }

    fn hit(&mut self, slot: Slot, _object: Object<'_>) {
        self.queues.move_to(if self.queues.segment(slot) == WINDOW { WINDOW } else { PROTECTED }, slot);
        while self.queues.used(PROTECTED) > self.main_room() / 5 * 4
            && let Some(oldest) = self.queues.oldest(&[PROTECTED])
        {
            self.queues.move_to(PROBATION, oldest);
        }
    }

    fn remove(&mut self, slot: Slot) {
        self.queues.remove(slot);
    }

    fn evict(&mut self, _now: Now, _wanted: u64) -> Option<Slot> {
        let count = |slot: Slot| self.sketch.count(self.urls[slot]);
        match (self.queues.oldest(&[WINDOW]), self.queues.oldest(&[PROBATION, PROTECTED])) {
            (Some(candidate), Some(resident)) if count(candidate) > count(resident) => {
                self.queues.remove(resident);
                if self.main_has_room_for(candidate) {
                    self.queues.move_to(PROBATION, candidate);
                }
                Some(resident)
            }
            (Some(candidate), Some(resident)) => {
                // Otherwise one resident with a high count would turn away every candidate.
                self.queues.move_to(self.queues.segment(resident), resident);
                self.queues.remove(candidate);
                Some(candidate)
            }
            _ => self.queues.pop_oldest(&[WINDOW, PROBATION, PROTECTED]),
        }
    }

    fn resize(&mut self, capacity: u64) {
        self.capacity = capacity;
    }
}
