//! Bounds a cache's own memory. Past a number of objects it goes on with half of the URLs, in half the room.
//!
//! Such a sample behaves much as the whole does (Waldspurger and others, "Efficient MRC Construction
//! with SHARDS", FAST 2015).

use super::entry::Flag;
use super::{Cache, Departure};
use crate::features::UrlKey;
use crate::policy::Slot;

/// How many slots each request looks at while the other half is being dropped, so that none takes long.
const SLOTS_AT_ONCE: usize = 32;
const MAX_ONE_IN: u64 = 1 << 20;

pub(super) struct Sampling {
    one_in: u64,
    max_objects: usize,
    /// The next slot to look at, until the URLs that have left the sample are gone.
    cursor: Option<usize>,
}

impl Default for Sampling {
    fn default() -> Self {
        Self { one_in: 1, max_objects: usize::MAX, cursor: None }
    }
}

impl Cache {
    pub fn within(mut self, max_objects: usize) -> Self {
        self.sampling.max_objects = max_objects;
        self
    }

    pub fn one_in(&self) -> u64 {
        self.sampling.one_in
    }

    pub fn is_sampled(&self, url: UrlKey) -> bool {
        url.0 as u64 & (self.sampling.one_in - 1) == 0
    }

    pub(super) fn thin(&mut self, left: &mut impl FnMut(Departure)) {
        let Some(start) = self.sampling.cursor else {
            let objects: usize = self.pools.iter().map(|pool| pool.len()).sum();
            if objects + self.marker_count() > self.sampling.max_objects && self.sampling.one_in < MAX_ONE_IN {
                (self.sampling.one_in, self.sampling.cursor) = (self.sampling.one_in * 2, Some(0));
            }
            return;
        };
        let end = start + SLOTS_AT_ONCE;
        for pool in 0..self.pools.len() {
            for slot in start..end.min(self.pools[pool].slots().len()) {
                let entry = self.pools[pool].slots()[slot];
                if !entry.is(Flag::Free) && !self.is_sampled(entry.key().url) {
                    self.pools[pool].remove(slot as Slot);
                    self.depart(pool, entry, false, left);
                }
            }
        }
        self.sampling.cursor = self.pools.iter().any(|pool| end < pool.slots().len()).then_some(end);
        if self.sampling.cursor.is_none() {
            self.pools.iter_mut().for_each(|pool| pool.resize(pool.room() / 2));
        }
    }
}
