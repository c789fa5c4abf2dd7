//! The structures that policies are built from.

mod advisor;
mod keyed;
mod pool;
mod segments;

pub use advisor::Advisor;
pub use keyed::Keyed;
pub use pool::Pool;
pub use segments::Segments;

use super::Slot;

/// A value for each slot. That of a free slot means nothing.
#[derive(Default)]
pub struct PerSlot<T>(Vec<T>);

impl<T: Clone + Default> PerSlot<T> {
    pub fn set(&mut self, slot: Slot, value: T) {
        if self.0.len() <= slot as usize {
            self.0.resize(slot as usize + 1, T::default());
        }
        self[slot] = value;
    }
}

impl<T> std::ops::Index<Slot> for PerSlot<T> {
    type Output = T;

    fn index(&self, slot: Slot) -> &T {
        &self.0[slot as usize]
    }
}

impl<T> std::ops::IndexMut<Slot> for PerSlot<T> {
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        &mut self.0[slot as usize]
    }
}
