//! Counts what a cache did.

use crate::text::ratio;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub requests: u64,
    pub hits: u64,
    pub bytes: u64,
    pub hit_bytes: u64,
    /// What all requests would have taken as misses, and the part of it that hits saved.
    pub fetch_ms: u64,
    pub saved_ms: u64,
    pub written_bytes: u64,
    /// Stored, and then evicted without a hit.
    pub unread_bytes: u64,
    pub evictions: u64,
}

impl Tally {
    pub fn count(&mut self, size: u64, fetch_ms: u32, hit: bool) {
        self.requests += 1;
        self.bytes = self.bytes.saturating_add(size);
        self.fetch_ms += u64::from(fetch_ms);
        if hit {
            self.hits += 1;
            self.hit_bytes = self.hit_bytes.saturating_add(size);
            self.saved_ms += u64::from(fetch_ms);
        }
    }

    pub fn hit_ratio(&self) -> f64 {
        ratio(self.hits, self.requests)
    }

    pub fn byte_hit_ratio(&self) -> f64 {
        ratio(self.hit_bytes, self.bytes)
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
