//! A Sugeno fuzzy system ranks each object from 0 to 1, and the lowest rank goes. An object ranks
//! higher when it is requested often, slow to fetch, or large. Nothing is learned and nothing ages.
//!
//! The review gives those three directions and no rules, so the terms and ranks are our own.

use crate::policy::parts::Keyed;

/// Where the terms low, medium and high peak, for requests since storing, milliseconds and bytes.
const FREQUENCY: [f64; 3] = [1.0, 4.0, 16.0];
const LATENCY: [f64; 3] = [100.0, 1000.0, 10_000.0];
const SIZE: [f64; 3] = [1024.0, 32_768.0, 1_048_576.0];

/// The rank of each rule, by frequency, then latency, then size.
const RULES: [[[f64; 3]; 3]; 3] = [
    [[0.00, 0.05, 0.10], [0.10, 0.15, 0.20], [0.20, 0.25, 0.30]],
    [[0.35, 0.40, 0.50], [0.45, 0.55, 0.60], [0.55, 0.65, 0.70]],
    [[0.70, 0.75, 0.85], [0.80, 0.85, 0.95], [0.90, 0.95, 1.00]],
];

pub fn fuzzy() -> Keyed {
    Keyed::new(|standing| {
        let history = &standing.object.features.history;
        rank(standing.requests, history.fetch_ms.into(), history.size as f64)
    })
}

/// Each input's memberships sum to one, and so do the rules' strengths: the sum is the weighted mean.
fn rank(requests: f64, fetch_ms: f64, size: f64) -> f64 {
    let (frequency, latency, size) = (terms(requests, FREQUENCY), terms(fetch_ms, LATENCY), terms(size, SIZE));
    let weigh = |memberships: [f64; 3], ranks: [f64; 3]| memberships.iter().zip(ranks).map(|(m, rank)| m * rank).sum();
    weigh(frequency, RULES.map(|rules| weigh(latency, rules.map(|ranks| weigh(size, ranks)))))
}

/// Triangles on a logarithmic scale.
fn terms(value: f64, [low, medium, high]: [f64; 3]) -> [f64; 3] {
    let rise = |from: f64, to: f64| (value.clamp(from, to) / from).ln() / (to / from).ln();
    let (above_low, above_medium) = (rise(low, medium), rise(medium, high));
    [1.0 - above_low, above_low - above_medium, above_medium]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rank_is_the_weighted_mean_of_the_rules_that_fire() {
        assert_eq!([rank(1.0, 0.0, 0.0), rank(4.0, 1000.0, 32_768.0), rank(99.0, 1e6, 1e9)], [0.0, 0.55, 1.0]);
        // Two requests lie halfway from low to medium, and 2 KB a fifth of the way.
        let expected = 0.5 * (0.8 * 0.10 + 0.2 * 0.15) + 0.5 * (0.8 * 0.45 + 0.2 * 0.55);
        assert!((rank(2.0, 1000.0, 2048.0) - expected).abs() < 1e-12);
    }
}
