//! One store's victims, and the room that the live shadow may fill so that Squid need not evict.
//!
//! The shadow is never exact. Squid also holds *untracked* entries: those from before Inkling came, and
//! victims that no purge can reach. The shadow also holds *stale* ones, which Squid has dropped. Victims
//! are purged only while the shadow and Squid are both full, so either error leads to fewer purges.

use std::collections::VecDeque;

use super::addresses::Address;
use crate::cache::{Key, Pool};

/// Victims past this many are left to Squid.
const MAX_VICTIMS: usize = 20_000;
/// The room left for untracked entries is forgotten over this many fillings of the store.
const RESERVE_FILLINGS: f64 = 4.0;
/// Purging stops when Squid's own figure is this share of the capacity under the target.
const MAX_UNDERFILL: f64 = 0.05;

#[derive(Clone, Debug)]
pub struct Victim {
    pub key: Key,
    pub address: Address,
    pub pool: usize,
    pub space: u64,
    pub parts: Parts,
}

/// What is to go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parts {
    Object,
    /// The last variant of its URL.
    ObjectAndMarker,
    /// Squid writes one even for a variant that it does not store.
    Marker,
}

#[derive(Default)]
pub struct PurgeQueue {
    victims: VecDeque<Victim>,
    /// The space that they take.
    doomed: u64,
    /// How much more may be purged before Squid is asked again how full it is.
    pub allowance: u64,
    /// What was stored since the last reading.
    pub inflow: u64,
    /// The space of what the administrator wants kept, which the policy never sees.
    pub pinned: u64,
    /// The most room that untracked entries are given. It grows when Squid's own trimming reaches our
    /// objects, which shows that the untracked ones older than those are gone and the rest are in use.
    reserve: f64,
}

impl PurgeQueue {
    pub fn len(&self) -> usize {
        self.victims.len()
    }

    pub fn push(&mut self, victim: Victim) {
        if self.victims.len() < MAX_VICTIMS {
            self.doomed += victim.space;
            self.victims.push_back(victim);
        }
    }

    /// The next victim, while the allowance lasts.
    pub fn pop(&mut self) -> Option<Victim> {
        let victim = (self.allowance > 0).then(|| self.victims.pop_front()).flatten()?;
        self.doomed -= victim.space;
        self.allowance = self.allowance.saturating_sub(victim.space);
        Some(victim)
    }

    /// Leaves the victims to Squid's own policy.
    pub fn give_up(&mut self) {
        (self.allowance, self.doomed) = (0, 0);
        self.victims.clear();
    }

    /// Squid has dropped an object of ours by itself.
    pub fn note_loss(&mut self, pool: &Pool, space: u64) {
        self.reserve = (self.reserve + space as f64).min(pool.spec.room as f64 / 2.0);
    }

    /// The space that Squid should be using, going by its log.
    pub fn believed_used(&self, pool: &Pool) -> u64 {
        pool.used() + self.doomed
    }

    /// Fits the shadow's room to the cache manager's reading of how full the store is. `believed` is
    /// from just before the reading, or objects that came after it would pass for stale.
    pub fn calibrate(&mut self, pool: &mut Pool, believed: u64, really_used: u64) {
        let (target, inflow) = (pool.spec.room, std::mem::take(&mut self.inflow));
        self.reserve *= (-(inflow as f64) / target as f64 / RESERVE_FILLINGS).exp();
        let surplus = really_used.saturating_sub(believed.max(self.believed_used(pool)));
        let untracked = surplus.min(self.reserve as u64 + self.pinned);
        let room = (target + believed.saturating_sub(really_used)).saturating_sub(untracked).max(target / 4);
        // Whatever the reading, the cache shrinks no faster than it would have grown.
        pool.resize(room.max(pool.used().min(pool.room()).saturating_sub(inflow)));
        let underfill = (pool.spec.capacity as f64 * MAX_UNDERFILL) as u64;
        self.allowance = really_used.saturating_add(underfill).saturating_sub(target);
        if self.allowance == 0 {
            self.give_up();
        }
    }
}
