//! How a Squid without a `cache_dir` makes room: at most once a second, and only for the bytes that are
//! just arriving. Any object whose request ends while the memory is over its limit is dropped, be it a
//! newcomer or a hit. So a busy one fills up with what nobody asks for.

use super::{Cache, Departure};
use crate::features::Now;

/// About how much of a reply has arrived when Squid looks for room.
const ARRIVED: u64 = 256 << 10;
/// Fetches that end this close together are taken to have been under way together.
const TOGETHER_MS: i64 = 2;

#[derive(Default)]
pub(super) struct Walks {
    last_second: Option<i64>,
    first_tick: Option<u64>,
    /// The space of all newcomers so far, stored or not.
    offered: u64,
    /// When the latest fetches began to end, and their space.
    transit: (i64, u64),
}

impl Walks {
    fn in_transit(&self, now: Now) -> u64 {
        if (0..=TOGETHER_MS).contains(&(now.time_ms - self.transit.0)) { self.transit.1 } else { 0 }
    }
}

impl Cache {
    fn drops_when_full(&self, pool: usize) -> bool {
        self.pools[pool].spec.is_local_memory && (self.is_trimmed_by_squid || self.falls_back)
    }

    /// Whether even an object that was stored just now may be gone.
    pub fn is_erratic(&self) -> bool {
        self.drops_when_full(0) && self.eviction_age.is_some()
    }

    /// Whether an object that has just had a hit stays.
    pub(super) fn keeps_after_hit(&self, pool: usize, now: Now) -> bool {
        !self.drops_when_full(pool) || self.pools[pool].used() + self.walks.in_transit(now) <= self.pools[pool].room()
    }

    /// Whether a newcomer stays. In any other kind of store, it does.
    pub(super) fn finds_memory(&mut self, pool: usize, space: u64, now: Now, left: &mut impl FnMut(Departure)) -> bool {
        if !self.drops_when_full(pool) {
            return true;
        }
        let (room, ticks) = (self.pools[pool].room(), now.tick - *self.walks.first_tick.get_or_insert(now.tick));
        self.walks.offered = self.walks.offered.saturating_add(space);
        let others = self.walks.in_transit(now);
        self.walks.transit = (if others > 0 { self.walks.transit.0 } else { now.time_ms }, others + space);
        if self.pools[pool].used() + others + space <= room {
            return true;
        }
        if self.walks.last_second.replace(now.time_ms / 1000) != Some(now.time_ms / 1000) {
            self.trim(pool, room.saturating_sub(others + space.min(ARRIVED)), now, space, left);
        }
        // Its few victims are very old, and say nothing of how fast the traffic could fill it.
        self.eviction_age = Some(ticks as f32 * room as f32 / self.walks.offered as f32);
        self.pools[pool].used() + others + space <= room
    }
}
