//! A few queues that slots move between, each knowing how much it holds.

use super::PerSlot;
use crate::policy::Slot;
use crate::policy::queue::Queue;

pub struct Segments<const N: usize> {
    queues: [Queue; N],
    used: [u64; N],
    slots: usize,
    /// Each slot's segment and space.
    places: PerSlot<(usize, u64)>,
}

impl<const N: usize> Default for Segments<N> {
    fn default() -> Self {
        Self { queues: std::array::from_fn(|_| Queue::default()), used: [0; N], slots: 0, places: PerSlot::default() }
    }
}

impl<const N: usize> Segments<N> {
    /// Adds a slot that is in no segment, as the newest of one.
    pub fn push(&mut self, segment: usize, slot: Slot, space: u64) {
        self.places.set(slot, (segment, space));
        self.queues[segment].push(slot);
        self.used[segment] += space;
        self.slots += 1;
    }

    pub fn remove(&mut self, slot: Slot) {
        let (segment, space) = self.places[slot];
        self.queues[segment].remove(slot);
        self.used[segment] -= space;
        self.slots -= 1;
    }

    /// Makes a held slot the newest of a segment, which may be its own.
    pub fn move_to(&mut self, segment: usize, slot: Slot) {
        self.remove(slot);
        self.push(segment, slot, self.space(slot));
    }

    /// Makes the newest slot of one segment the oldest of another.
    pub fn shift_newest(&mut self, from: usize, to: usize) {
        if let Some(slot) = self.queues[from].newest() {
            self.remove(slot);
            self.places[slot].0 = to;
            self.queues[to].push_oldest(slot);
            self.used[to] += self.space(slot);
            self.slots += 1;
        }
    }

    pub fn segment(&self, slot: Slot) -> usize {
        self.places[slot].0
    }

    pub fn space(&self, slot: Slot) -> u64 {
        self.places[slot].1
    }

    /// How many all segments hold.
    pub fn slots(&self) -> usize {
        self.slots
    }

    pub fn used(&self, segment: usize) -> u64 {
        self.used[segment]
    }

    /// The oldest slot of the first of these segments that has any.
    pub fn oldest(&self, segments: &[usize]) -> Option<Slot> {
        segments.iter().find_map(|&segment| self.queues[segment].oldest())
    }

    pub fn pop_oldest(&mut self, segments: &[usize]) -> Option<Slot> {
        self.oldest(segments).inspect(|&slot| self.remove(slot))
    }
}
