//! The measured gain over a period, as `status`, `doctor` and `report` give it.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::GainTotals;
use crate::text::{count, signed, size};

/// The standard deviations in a 95% margin.
const DEVIATIONS: f64 = 1.96;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Ratios {
    pub hit_ratio: f64,
    pub byte_hit_ratio: f64,
    /// The access log does not tell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub written_ratio: Option<f64>,
}

/// What this Squid really did, less what the stock shadow did, over all requests of a period.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Saved {
    /// Whether these are hours of steering. Until there are any, they are those of observing, and should be near zero.
    pub steered: bool,
    pub requests: u64,
    pub fetches: i64,
    pub bytes: i64,
    pub hit_ratio: f64,
    pub byte_hit_ratio: f64,
    /// A 95% margin for chance and sampling, plus how far the shadow was from Squid while observing.
    pub error: Ratios,
    /// The requests on which that distance was measured.
    pub observed_requests: u64,
    pub mistakes: Mistakes,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Mistakes {
    pub fetches: u64,
    pub bytes: u64,
}

impl Saved {
    pub fn of(steered: &GainTotals, observed: &GainTotals) -> Self {
        let is_steered = steered.requests > 0;
        let (totals, bias) = if is_steered { (steered, observed.ratios()) } else { (observed, [0.0; 2]) };
        let ([fetches, bytes], [hit_ratio, byte_hit_ratio]) = (totals.saved(), totals.ratios());
        let margin = |variance: f64, all: u64| DEVIATIONS * variance.sqrt() / all.max(1) as f64;
        Self {
            steered: is_steered,
            requests: totals.requests,
            fetches,
            bytes,
            hit_ratio,
            byte_hit_ratio,
            error: Ratios {
                hit_ratio: margin(totals.fetches_variance, totals.requests) + bias[0].abs(),
                byte_hit_ratio: margin(totals.bytes_variance, totals.bytes) + bias[1].abs(),
                written_ratio: None,
            },
            observed_requests: observed.requests,
            mistakes: Mistakes { fetches: totals.mistakes, bytes: totals.mistake_bytes },
        }
    }
}

impl fmt::Display for Saved {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let points = |ratio: f64, error: f64| format!("{:+.1} ± {:.1} points", ratio * 100.0, error * 100.0);
        write!(
            f,
            "{} fetches ({}) and {} ({}), over {} requests",
            signed(self.fetches, count),
            points(self.hit_ratio, self.error.hit_ratio),
            signed(self.bytes, size),
            points(self.byte_hit_ratio, self.error.byte_hit_ratio),
            count(self.requests)
        )
    }
}
