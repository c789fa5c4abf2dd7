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
}

impl Traffic {
    pub fn one(bytes: u64, is_hit: bool) -> Self {
        Self { requests: 1, bytes, hits: is_hit.into(), hit_bytes: if is_hit { bytes } else { 0 } }
    }

    pub fn add(&mut self, other: Self) {
        self.requests += other.requests;
        self.hits += other.hits;
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.hit_bytes = self.hit_bytes.saturating_add(other.hit_bytes);
    }

    pub fn hit_ratio(&self) -> f64 {
        ratio(self.hits, self.requests)
    }

    pub fn byte_hit_ratio(&self) -> f64 {
        ratio(self.hit_bytes, self.bytes)
    }
}

impl Serialize for Traffic {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Traffic", 6)?;
        fields.serialize_field("requests", &self.requests)?;
        fields.serialize_field("bytes", &self.bytes)?;
        fields.serialize_field("hits", &self.hits)?;
        fields.serialize_field("hit_bytes", &self.hit_bytes)?;
        fields.serialize_field("hit_ratio", &self.hit_ratio())?;
        fields.serialize_field("byte_hit_ratio", &self.byte_hit_ratio())?;
        fields.end()
    }
}

/// Milliseconds in bins that are exact up to 32, and at most a sixteenth of their value wide above.
#[derive(Clone, Default)]
pub struct Durations {
    bins: Vec<u64>,
}

impl Durations {
    const STEPS: u32 = 16;

    pub fn count(&mut self, ms: u32) {
        let shift = (ms | Self::STEPS).ilog2() - Self::STEPS.ilog2();
        self.add_to((shift * Self::STEPS + (ms >> shift)) as usize, 1);
    }

    pub fn add(&mut self, other: &Self) {
        other.bins.iter().enumerate().for_each(|(bin, &count)| self.add_to(bin, count));
    }

    /// The middle of the bin that `share` of the durations reach. `None` if there are none.
    pub fn quantile(&self, share: f64) -> Option<u32> {
        let wanted = (self.bins.iter().sum::<u64>() as f64 * share).ceil().max(1.0) as u64;
        let mut seen = 0;
        let bin = self.bins.iter().position(|count| {
            seen += count;
            seen >= wanted
        })? as u32;
        let shift = (bin / Self::STEPS).saturating_sub(1);
        Some(((bin - shift * Self::STEPS) << shift) + (1 << shift) / 2)
    }

    fn add_to(&mut self, bin: usize, count: u64) {
        if bin >= self.bins.len() {
            self.bins.resize(bin + 1, 0);
        }
        self.bins[bin] += count;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_within_four_percent() {
        assert_eq!(Durations::default().quantile(0.5), None);
        for ms in (0..3000).chain([1 << 20, u32::MAX]) {
            let mut durations = Durations::default();
            [0, ms, ms, u32::MAX].into_iter().for_each(|ms| durations.count(ms));
            assert!(durations.quantile(0.5).unwrap().abs_diff(ms) <= ms / 32, "{ms}");
        }
    }
}
