//! Hash tables that grow a little at a time.
//!
//! A table moves all its entries when it doubles. With millions, Squid's questions would wait a third
//! of a second for that, so the engine's large tables are each made of many small ones.

use super::UrlKey;

pub struct Sharded<T>(Box<[T; SHARDS]>);

pub const SHARDS: usize = 1 << u8::BITS;

/// A key with a byte that is spread evenly.
pub trait ShardKey {
    fn shard(&self) -> u8;
}

impl ShardKey for UrlKey {
    /// Sampling keeps keys that share their low bits.
    fn shard(&self) -> u8 {
        (self.0 >> 56) as u8
    }
}

impl<T> Sharded<T> {
    pub fn of(&self, key: impl ShardKey) -> &T {
        &self.0[usize::from(key.shard())]
    }

    pub fn of_mut(&mut self, key: impl ShardKey) -> &mut T {
        &mut self.0[usize::from(key.shard())]
    }

    pub fn all(&self) -> &[T] {
        &*self.0
    }

    pub fn all_mut(&mut self) -> &mut [T] {
        &mut *self.0
    }
}

impl<T: Default> Default for Sharded<T> {
    fn default() -> Self {
        Self(Box::new(std::array::from_fn(|_| T::default())))
    }
}
