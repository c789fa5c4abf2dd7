//! How a Squid without a `cache_dir` makes room: at most once a second, and only for the bytes that are
//! just arriving. Any other newcomer that finds the memory full is dropped, so a busy one hardly changes.

use super::{Cache, Departure};
use crate::features::Now;

/// About what Squid has in transit when it looks for room.
const IN_TRANSIT: u64 = 64 << 10;

#[derive(Default)]
pub(super) struct Walks {
    last_second: Option<i64>,
    first_tick: Option<u64>,
    /// The space of all newcomers so far, stored or not.
    offered: u64,
}

impl Cache {
    /// Whether a newcomer stays. In any other kind of store, it does.
    pub(super) fn finds_memory(&mut self, pool: usize, space: u64, now: Now, left: &mut impl FnMut(Departure)) -> bool {
        if !self.pools[pool].spec.is_local_memory || !(self.is_trimmed_by_squid || self.falls_back) {
            return true;
        }
        let (room, ticks) = (self.pools[pool].room(), now.tick - *self.walks.first_tick.get_or_insert(now.tick));
        self.walks.offered = self.walks.offered.saturating_add(space);
        if self.pools[pool].used() + space <= room {
            return true;
        }
        if self.walks.last_second.replace(now.time_ms / 1000) != Some(now.time_ms / 1000) {
            self.trim(pool, room.saturating_sub(space.min(IN_TRANSIT)), now, space, left);
        }
        // Its few victims are very old, and say nothing of how fast the traffic could fill it.
        self.eviction_age = Some(ticks as f32 * room as f32 / self.walks.offered as f32);
        self.pools[pool].used() + space <= room
    }
}
