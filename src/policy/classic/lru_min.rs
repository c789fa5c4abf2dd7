//! LRU-MIN: the least recently used of the objects at least as large as the newcomer goes. When
//! there is none, that size is halved. So a newcomer pushes out as few objects as it can.

use crate::features::Now;
use crate::policy::parts::PerSlot;
use crate::policy::{Object, Policy, Slot};

/// Objects stand in a row by their latest request, under a tree of maxima, so that the oldest one
/// of a given size is found without a scan.
#[derive(Default)]
pub struct LruMin {
    /// Slot and tick of each request. Those that were superseded stay until the row is full.
    row: Vec<(Slot, u64)>,
    /// Node `n` has children `2n` and `2n + 1`. The second half holds the row's spaces, or zero.
    largest: Vec<u64>,
    positions: PerSlot<usize>,
}

impl LruMin {
    /// The space of a held object.
    fn space(&self, slot: Slot) -> u64 {
        self.largest[self.width() + self.positions[slot]]
    }

    fn width(&self) -> usize {
        self.largest.len() / 2
    }

    fn set(&mut self, position: usize, space: u64) {
        let mut node = self.width() + position;
        self.largest[node] = space;
        while node > 1 {
            node /= 2;
            self.largest[node] = self.largest[2 * node].max(self.largest[2 * node + 1]);
        }
    }

    fn push(&mut self, slot: Slot, tick: u64, space: u64) {
        if self.row.len() == self.width() {
            self.close_gaps();
        }
        self.positions.set(slot, self.row.len());
        self.set(self.row.len(), space.max(1));
        self.row.push((slot, tick));
    }

    /// Leaves at least half of the row free, so that this is as rare as a vector's growth.
    fn close_gaps(&mut self) {
        let spaces = self.largest.split_off(self.width());
        let held: Vec<_> = self.row.drain(..).zip(spaces).filter(|&(_, space)| space > 0).collect();
        self.largest = vec![0; 4 * (held.len() + 1).next_power_of_two()];
        for ((slot, tick), space) in held {
            self.push(slot, tick, space);
        }
    }

    fn oldest_of_at_least(&self, space: u64) -> Option<(Slot, u64)> {
        self.largest.get(1).filter(|&&largest| largest >= space)?;
        let mut node = 1;
        while node < self.width() {
            node = 2 * node + usize::from(self.largest[2 * node] < space);
        }
        Some(self.row[node - self.width()])
    }
}

impl Policy for LruMin {
    fn insert(&mut self, slot: Slot, object: Object<'_>) {
        self.push(slot, object.features.now().tick, object.space);
    }

    fn hit(&mut self, slot: Slot, object: Object<'_>) {
        let space = self.space(slot);
        self.remove(slot);
        self.push(slot, object.features.now().tick, space);
    }

    fn remove(&mut self, slot: Slot) {
        self.set(self.positions[slot], 0);
    }

    fn evict(&mut self, now: Now, wanted: u64) -> Option<Slot> {
        let sizes = std::iter::successors(Some(wanted.max(1)), |&size| (size > 1).then(|| size.div_ceil(2)));
        // Squid writes before it trims, and a newcomer is always as large as itself.
        let other = sizes.filter_map(|size| self.oldest_of_at_least(size)).find(|&(_, tick)| tick != now.tick);
        other.or_else(|| self.oldest_of_at_least(1)).map(|(slot, _)| slot).inspect(|&slot| self.remove(slot))
    }
}
