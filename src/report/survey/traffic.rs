//! Sums of requests, and the spread of their service times.

use serde::ser::SerializeStruct;
use serde::{Serialize, Serializer};

use crate::text::ratio;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub requests: u64,
    pub bytes: u64,
    pub hits: u64,
    pub hit_bytes: u64,
    /// Those that Squid turned away or challenged. They count in no ratio.
    pub denied: u64,
    pub denied_bytes: u64,
}

impl Traffic {
    pub fn one(bytes: u64, is_hit: bool) -> Self {
        Self { requests: 1, bytes, hits: is_hit.into(), hit_bytes: if is_hit { bytes } else { 0 }, ..Self::default() }
    }

    pub fn denial(bytes: u64) -> Self {
        Self { denied: 1, denied_bytes: bytes, ..Self::one(bytes, false) }
    }

    pub fn served(&self) -> Self {
        Self {
            requests: self.requests - self.denied,
            bytes: self.bytes.saturating_sub(self.denied_bytes),
            denied: 0,
            denied_bytes: 0,
            ..*self
        }
    }

    pub fn add(&mut self, other: Self) {
        self.requests += other.requests;
        self.hits += other.hits;
        self.denied += other.denied;
        self.denied_bytes = self.denied_bytes.saturating_add(other.denied_bytes);
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.hit_bytes = self.hit_bytes.saturating_add(other.hit_bytes);
    }

    pub fn hit_ratio(&self) -> f64 {
        ratio(self.hits, self.served().requests)
    }

    pub fn byte_hit_ratio(&self) -> f64 {
        ratio(self.hit_bytes, self.served().bytes)
    }
}

impl Serialize for Traffic {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Traffic", 8)?;
        fields.serialize_field("requests", &self.requests)?;
        fields.serialize_field("bytes", &self.bytes)?;
        fields.serialize_field("served", &self.served().requests)?;
        fields.serialize_field("served_bytes", &self.served().bytes)?;
        fields.serialize_field("hits", &self.hits)?;
        fields.serialize_field("hit_bytes", &self.hit_bytes)?;
        fields.serialize_field("hit_ratio", &self.hit_ratio())?;
        fields.serialize_field("byte_hit_ratio", &self.byte_hit_ratio())?;
        fields.end()
    }
}

/// Service times that fall into one bin of `Durations`.
#[derive(Clone, Copy, Debug)]
pub struct Times {
    pub any_ms: u32,
    pub count: u64,
    pub total_ms: u64,
}

impl Times {
    pub fn one(ms: u32) -> Self {
        Self { any_ms: ms, count: 1, total_ms: ms.into() }
    }
}

/// Milliseconds in bins that are exact up to 32, and at most a sixteenth of their value wide above.
#[derive(Clone, Default)]
pub struct Durations {
    /// Each with its count and its sum.
    bins: Vec<(u64, u64)>,
}

impl Durations {
    const STEPS: u32 = 16;

    pub fn count(&mut self, times: Times) {
        let shift = (times.any_ms | Self::STEPS).ilog2() - Self::STEPS.ilog2();
        self.add_to((shift * Self::STEPS + (times.any_ms >> shift)) as usize, (times.count, times.total_ms));
    }

    pub fn add(&mut self, other: &Self) {
        other.bins.iter().enumerate().for_each(|(bin, &count)| self.add_to(bin, count));
    }

    /// The mean of the bin that `share` of the durations reach. `None` if there are none.
    pub fn quantile(&self, share: f64) -> Option<u32> {
        let wanted = (self.bins.iter().map(|bin| bin.0).sum::<u64>() as f64 * share).ceil().max(1.0) as u64;
        let mut seen = 0;
        let (count, sum) = self.bins.iter().find(|(count, _)| {
            seen += count;
            seen >= wanted
        })?;
        Some((sum / count) as u32)
    }

    fn add_to(&mut self, bin: usize, (count, sum): (u64, u64)) {
        if bin >= self.bins.len() {
            self.bins.resize(bin + 1, (0, 0));
        }
        self.bins[bin] = (self.bins[bin].0 + count, self.bins[bin].1.saturating_add(sum));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_within_a_sixteenth() {
        assert_eq!(Durations::default().quantile(0.5), None);
        for ms in (0..3000).chain([1 << 20, u32::MAX]) {
            let mut durations = Durations::default();
            [0, ms, ms, u32::MAX].into_iter().for_each(|ms| durations.count(Times::one(ms)));
            assert!(durations.quantile(0.5).unwrap().abs_diff(ms) <= ms / 16, "{ms}");
        }
    }
}
