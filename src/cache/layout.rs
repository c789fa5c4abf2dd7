//! Where a Squid keeps objects: its `cache_dir`s and its memory.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::policy::{PolicyName, STORED_OVERHEAD};

const BLOCK: u64 = 4096;
/// Squid's default `cache_swap_low`.
const LOW_WATERMARK: f64 = 0.9;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum StoreKind {
    /// Squid's disk store: whole 4 KB blocks, trimmed to 90% of the capacity
    #[default]
    Ufs,
    /// Exact bytes, filled to the brim, as in research simulators
    Ideal,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// A `cache_dir`, or the memory of a Squid that has none.
    Store,
    /// Memory beside `ufs` stores. Squid drops an object from both at once, so it adds only what no store takes.
    MemoryForTheRest,
    /// Memory that keeps copies of its own, as beside `rock` or when workers share it.
    MemoryInFront,
}

/// The `cache_dir`s that take the same sizes. Squid fills them evenly, so they act as one.
#[derive(Clone, Debug, PartialEq)]
pub struct PoolSpec {
    pub role: Role,
    pub capacity: u64,
    /// The part of the capacity that stays filled.
    pub room: u64,
    /// The unit in which space is handed out. `None` for exact bytes.
    pub block: Option<u64>,
    /// The lengths that it takes, headers included.
    pub lengths: RangeInclusive<u64>,
    /// Memory that one worker has to itself, in place of any `cache_dir`.
    pub is_local_memory: bool,
}

impl PoolSpec {
    pub fn space(&self, size: u64) -> u64 {
        match self.block {
            None => size.max(1),
            // A division would be the slowest step of a hit.
            Some(block) if block.is_power_of_two() => length(size).saturating_add(block - 1) & !(block - 1),
            Some(block) => length(size).div_ceil(block).saturating_mul(block),
        }
    }

    pub fn takes(&self, size: u64) -> bool {
        self.lengths.contains(&length(size))
    }
}

fn length(size: u64) -> u64 {
    size.saturating_add(STORED_OVERHEAD)
}

/// The stores come first, and there is at least one.
#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    pub pools: Vec<PoolSpec>,
}

impl Layout {
    /// One store that takes objects of any size.
    pub fn single(kind: StoreKind, capacity: u64) -> Self {
        let (room, block) = match kind {
            StoreKind::Ufs => ((capacity as f64 * LOW_WATERMARK) as u64, Some(BLOCK)),
            StoreKind::Ideal => (capacity, None),
        };
        Self {
            pools: vec![PoolSpec {
                role: Role::Store,
                capacity,
                room,
                block,
                lengths: 0..=u64::MAX,
                is_local_memory: false,
            }],
        }
    }

    pub fn stores(&self) -> impl Iterator<Item = &PoolSpec> {
        self.pools.iter().filter(|pool| pool.role == Role::Store)
    }

    pub fn capacity(&self) -> u64 {
        self.stores().map(|store| store.capacity).fold(0, u64::saturating_add)
    }

    pub fn room(&self) -> u64 {
        self.stores().map(|store| store.room).fold(0, u64::saturating_add)
    }

    /// The same Squid with its stores grown or shrunk alike, to `capacity` in all.
    pub fn with_capacity(&self, capacity: u64) -> Self {
        let factor = capacity as f64 / self.capacity().max(1) as f64;
        self.scaled(|pool| if pool.role == Role::Store { factor } else { 1.0 })
    }

    /// The same Squid, where what took the largest objects takes them up to `length`.
    pub fn with_max_length(&self, length: u64) -> Self {
        let largest = self.stores().map(|store| *store.lengths.end()).max();
        let raised = |pool: &PoolSpec| match pool.role == Role::Store && Some(*pool.lengths.end()) == largest {
            true => PoolSpec { lengths: *pool.lengths.start()..=length.max(*pool.lengths.end()), ..pool.clone() },
            false => pool.clone(),
        };
        Self { pools: self.pools.iter().map(raised).collect() }
    }

    /// With a share of each store's capacity left free.
    pub fn with_headroom(&self, share: f64) -> Self {
        let lowered = |pool: &PoolSpec| {
            let headroom = if pool.role == Role::Store { (pool.capacity as f64 * share) as u64 } else { 0 };
            PoolSpec { room: pool.room.saturating_sub(headroom).max(headroom), ..pool.clone() }
        };
        Self { pools: self.pools.iter().map(lowered).collect() }
    }

    fn scaled(&self, factor: impl Fn(&PoolSpec) -> f64) -> Self {
        let scale = |pool: &PoolSpec| {
            let [capacity, room] = [pool.capacity, pool.room].map(|bytes| (bytes as f64 * factor(pool)).round() as u64);
            PoolSpec { capacity, room, ..pool.clone() }
        };
        Self { pools: self.pools.iter().map(scale).collect() }
    }

    /// The store that gets an object of this size. Of several, Squid takes the one with the lowest `max-size`.
    pub fn store_for(&self, size: u64) -> Option<usize> {
        let takers = self.stores().enumerate().filter(|(_, store)| store.takes(size));
        takers.min_by_key(|(_, store)| store.lengths.end()).map(|(index, _)| index)
    }

    /// The memory, if it keeps an object of this size apart from any store.
    pub fn memory_for(&self, size: u64) -> Option<usize> {
        self.pools.iter().position(|pool| match pool.role {
            Role::Store => false,
            Role::MemoryForTheRest => pool.takes(size) && self.store_for(size).is_none(),
            Role::MemoryInFront => pool.takes(size),
        })
    }

    /// The largest object that any store takes.
    pub fn max_object_bytes(&self) -> u64 {
        self.stores().map(|store| store.lengths.end().saturating_sub(STORED_OVERHEAD)).max().unwrap_or(0)
    }

    /// Whether a model built for `self` also suits `other`. A memory cache's size is known only roughly.
    pub fn is_like(&self, other: &Self) -> bool {
        let is_alike = |(one, other): (&PoolSpec, &PoolSpec)| {
            one.room.abs_diff(other.room) <= one.room / 100
                && (one.role, one.block, &one.lengths) == (other.role, other.block, &other.lengths)
        };
        self.pools.len() == other.pools.len() && self.pools.iter().zip(&other.pools).all(is_alike)
    }
}

/// One Squid's cache, as its `squid.conf` describes it.
#[derive(Clone, Debug, PartialEq)]
pub struct Profile {
    pub layout: Layout,
    /// The policy that models its own choice of victims.
    pub policy: PolicyName,
    /// `collapsed_forwarding on`
    pub collapses: bool,
}
