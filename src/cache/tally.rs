//! Counts what a cache did.

use crate::features::Access;
use crate::text::ratio;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub requests: u64,
    pub hits: u64,
    /// What clients got, and what the origin sent for it.
    pub bytes: u64,
    pub origin_bytes: u64,
    /// What all requests would have taken as misses, and the part of it that hits saved.
    pub fetch_ms: u64,
    pub saved_ms: u64,
    pub written_bytes: u64,
    /// Stored, and then evicted without a hit.
    pub unread_bytes: u64,
    pub evictions: u64,
    /// Misses where the logging Squid had a hit.
    pub missed_hits: u64,
}

impl Tally {
    /// Counts a request for an object of this size, which takes `fetch_ms` to fetch.
    pub fn count(&mut self, access: &Access, size: u64, fetch_ms: u32, hit: bool) {
        let times = |amount: u64| access.weight.times(amount);
        self.requests += times(1);
        self.bytes = self.bytes.saturating_add(times(access.served_bytes(size)));
        self.fetch_ms += times(fetch_ms.into());
        if hit {
            self.hits += times(1);
            self.saved_ms += times(fetch_ms.into());
        } else {
            self.missed_hits += times(access.hit.into());
            self.origin_bytes = self.origin_bytes.saturating_add(times(access.fetched_bytes(size)));
        }
    }

    pub fn count_write(&mut self, size: u64) {
        self.written_bytes = self.written_bytes.saturating_add(size);
    }

    pub fn hit_ratio(&self) -> f64 {
        ratio(self.hits, self.requests)
    }

    /// Below zero where Squid fetches whole objects for ranges, and so more than clients ask for.
    pub fn byte_hit_ratio(&self) -> f64 {
        ratio(self.bytes.saturating_sub(self.origin_bytes), self.bytes)
            - ratio(self.origin_bytes.saturating_sub(self.bytes), self.bytes)
    }

    pub fn latency_saving_ratio(&self) -> f64 {
        ratio(self.saved_ms, self.fetch_ms)
    }

    pub fn written_ratio(&self) -> f64 {
        ratio(self.written_bytes, self.bytes)
    }

    pub fn replacement_ratio(&self) -> f64 {
        ratio(self.evictions, self.requests)
    }
}
