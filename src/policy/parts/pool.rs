//! Held objects that can be drawn at random, for policies whose ranking changes with every request.

use super::PerSlot;
use crate::policy::Slot;

pub struct Pool<T> {
    members: Vec<(Slot, T)>,
    positions: PerSlot<u32>,
    sample: usize,
    random: fastrand::Rng,
}

impl<T> Default for Pool<T> {
    /// The lowest of 64 is among the lowest 5% of all, 96 times in 100.
    fn default() -> Self {
        Self::sampling(64)
    }
}

impl<T> Pool<T> {
    /// Compares `sample` members for each victim, or all of them while there are no more than that.
    pub fn sampling(sample: usize) -> Self {
        Self { members: Vec::new(), positions: PerSlot::default(), sample, random: fastrand::Rng::with_seed(0) }
    }

    pub fn insert(&mut self, slot: Slot, value: T) {
        self.positions.set(slot, self.members.len() as u32);
        self.members.push((slot, value));
    }

    pub fn get_mut(&mut self, slot: Slot) -> &mut T {
        &mut self.members[self.positions[slot] as usize].1
    }

    pub fn remove(&mut self, slot: Slot) -> T {
        let position = self.positions[slot];
        let (_, value) = self.members.swap_remove(position as usize);
        if let Some(&(moved, _)) = self.members.get(position as usize) {
            self.positions[moved] = position;
        }
        value
    }

    /// The sampled member of lowest score. A score is a value, and a tick that settles ties.
    pub fn lowest(&mut self, score: impl Fn(&T) -> (f64, u64)) -> Option<Slot> {
        let count = self.members.len();
        (0..count.min(self.sample))
            .map(|nth| &self.members[if count <= self.sample { nth } else { self.random.usize(..count) }])
            .map(|(slot, value)| (score(value), *slot))
            .min_by(|(a, _), (b, _)| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)))
            .map(|(_, slot)| slot)
    }
}
