//! How `max_memory` is shared out.

use crate::config::Config;
use crate::features::Features;
use crate::policy::SLOTS_WITH_FEATURES;
use crate::steering::StockShadow;

/// What training, SQLite and buffers may need, whatever the number of URLs.
const FIXED: u64 = 96 << 20;
/// A URL's history, its place in the index, and its score while that is being saved.
const BYTES_PER_URL: u64 = 150;
/// An entry, its place in the index and in the order of use, and the policy's estimate.
const BYTES_PER_OBJECT: u64 = 104;
const BYTES_PER_TRAIL: u64 = 130;
const BYTES_PER_STOCK_OBJECT: u64 = 64;
const BYTES_PER_FEATURES: u64 = size_of::<(Features, u64, f32)>() as u64;
pub const BYTES_PER_MARKER: u64 = 96;
pub const BYTES_PER_MAP_ENTRY: u64 = 48;
/// For a first guess at what a store's objects will need: a small mean size, and a usual URL.
const GUESSED_SIZE: u64 = 16 << 10;
const GUESSED_URL_BYTES: u64 = 72;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Budget {
    pub urls: usize,
    object_bytes: u64,
    /// For histories and objects together.
    shared: u64,
    pub stock_objects: usize,
    pub query_bytes: usize,
    /// The objects whose latest fetch is remembered, to tell why the next one is a miss.
    pub trails: usize,
}

impl Budget {
    /// Histories get up to half. They yield all but a tenth to the objects of a large store.
    pub fn of(config: &Config, capacity: u64) -> Self {
        let free = config.max_memory.saturating_sub(FIXED).max(config.max_memory / 8);
        let (stock, queries) = (free / 40, free / 80);
        let shared = free - 2 * stock - 2 * queries;
        let wanted = capacity / GUESSED_SIZE * (BYTES_PER_OBJECT + GUESSED_URL_BYTES);
        let histories = shared.saturating_sub(wanted).clamp(free / 10, free / 2);
        Self {
            urls: config.max_tracked_urls.min((histories / BYTES_PER_URL) as usize),
            object_bytes: shared - histories,
            shared,
            stock_objects: StockShadow::MAX_OBJECTS.min((stock / BYTES_PER_STOCK_OBJECT) as usize),
            query_bytes: queries as usize,
            trails: (stock / BYTES_PER_TRAIL) as usize,
        }
    }

    /// How many histories to keep beside objects that take so much. The first guess may have been too low.
    pub fn urls_beside(&self, object_bytes: u64) -> usize {
        self.urls.min((self.shared.saturating_sub(object_bytes).max(self.shared / 10) / BYTES_PER_URL) as usize)
    }

    pub fn holds(&self, object_bytes: u64, urls: usize) -> bool {
        object_bytes + urls as u64 * BYTES_PER_URL <= self.shared
    }

    /// What so many held objects take, without their URLs.
    pub fn bytes_for(objects: usize) -> u64 {
        objects as u64 * BYTES_PER_OBJECT + objects.min(SLOTS_WITH_FEATURES) as u64 * BYTES_PER_FEATURES
    }

    /// How many objects fit without their URLs.
    pub fn objects(&self) -> usize {
        let features = (SLOTS_WITH_FEATURES as u64 * BYTES_PER_FEATURES)
            .min(self.object_bytes / (BYTES_PER_OBJECT + BYTES_PER_FEATURES) * BYTES_PER_FEATURES);
        ((self.object_bytes - features) / BYTES_PER_OBJECT) as usize
    }
}
