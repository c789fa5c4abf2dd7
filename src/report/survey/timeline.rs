//! Traffic over time, in intervals that widen as the log grows.

use std::collections::BTreeMap;

use serde::Serialize;

use super::traffic::{Durations, Times, Traffic};

const DAY: i64 = 86_400;
/// In seconds. Each is a multiple of the one before, so intervals merge exactly.
const WIDTHS: [i64; 13] = [1, 5, 15, 60, 300, 900, 3600, 3 * 3600, 6 * 3600, DAY, 7 * DAY, 28 * DAY, 728 * DAY];
const MAX_INTERVALS: i64 = 200;

/// Not of what Squid answered by itself, nor of tunnels, which last as long as the client likes.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct ServiceTimes {
    pub hit_median_ms: Option<u32>,
    pub miss_median_ms: Option<u32>,
    pub miss_p95_ms: Option<u32>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Interval {
    /// Seconds since 1970.
    pub start: i64,
    #[serde(flatten)]
    pub traffic: Traffic,
    #[serde(flatten)]
    pub service_times: ServiceTimes,
}

#[derive(Clone, Default)]
struct Sums {
    traffic: Traffic,
    hits: Durations,
    misses: Durations,
}

impl Sums {
    fn add(&mut self, other: &Self) {
        self.traffic.add(other.traffic);
        self.hits.add(&other.hits);
        self.misses.add(&other.misses);
    }

    fn service_times(&self) -> ServiceTimes {
        ServiceTimes {
            hit_median_ms: self.hits.quantile(0.5),
            miss_median_ms: self.misses.quantile(0.5),
            miss_p95_ms: self.misses.quantile(0.95),
        }
    }
}

#[derive(Default)]
pub struct Timeline {
    /// The times of the first and the last request, in seconds.
    pub span: Option<(i64, i64)>,
    level: usize,
    sums: BTreeMap<i64, Sums>,
}

impl Timeline {
    /// `traffic` is all hits, or has none.
    pub fn add(&mut self, time_ms: i64, traffic: Traffic, times: Option<Times>) {
        self.cover(time_ms);
        self.add_within(time_ms.div_euclid(1000), traffic, times);
    }

    /// Widens the span, and the intervals if need be.
    pub fn cover(&mut self, time_ms: i64) {
        let time = time_ms.div_euclid(1000);
        let (first, last) = self.span.map_or((time, time), |(first, last)| (first.min(time), last.max(time)));
        self.span = Some((first, last));
        while last - first >= MAX_INTERVALS * self.width() && self.level + 1 < WIDTHS.len() {
            self.level += 1;
            for (start, sums) in std::mem::take(&mut self.sums) {
                self.at(start).add(&sums);
            }
        }
    }

    /// As `add`, for a second of an interval that is covered already.
    pub fn add_within(&mut self, time: i64, traffic: Traffic, times: Option<Times>) {
        let sums = self.at(time);
        sums.traffic.add(traffic);
        if let Some(times) = times {
            if traffic.hits > 0 { sums.hits.count(times) } else { sums.misses.count(times) }
        }
    }

    pub fn width(&self) -> i64 {
        WIDTHS[self.level]
    }

    /// Those that had requests.
    pub fn intervals(&self) -> Vec<Interval> {
        let interval = |(&start, sums): (&i64, &Sums)| Interval {
            start,
            traffic: sums.traffic,
            service_times: sums.service_times(),
        };
        self.sums.iter().map(interval).collect()
    }

    pub fn total(&self) -> (Traffic, ServiceTimes) {
        let mut total = Sums::default();
        self.sums.values().for_each(|sums| total.add(sums));
        (total.traffic, total.service_times())
    }

    fn at(&mut self, time: i64) -> &mut Sums {
        self.sums.entry(time - time.rem_euclid(self.width())).or_default()
    }
}
