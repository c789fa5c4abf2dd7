//! Notices when what was popular is suddenly asked for no more, as on a new release.
//!
//! The model goes on trusting such objects, and the guard would learn of it only from the misses that follow.

use crate::features::Features;

/// A request comes after a long wait if that was over this share of a stock Squid's stay.
const LONG_WAIT: f64 = 0.25;
/// It is a shift when a span of this share of a stay has only `FEW` such requests, where `USUAL` were due.
const SPAN: f64 = 0.125;
const FEW: usize = 3;
const USUAL: f64 = 30.0;
/// Bursty traffic has long droughts anyway, so it must also be this many times the longest that ended by itself.
const UNUSUAL: f64 = 3.0;
/// That one is remembered for this many stays.
const DROUGHT_MEMORY: f64 = 64.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct ShiftDetector {
    /// For the latest requests after a long wait, oldest first: the tick, and the repeats until then.
    latest: [(u64, u64); FEW],
    repeats: u64,
    /// Fading sums of such requests and of ticks, as of the last of them.
    count: f64,
    ticks: f64,
    /// How many were due in the longest drought.
    longest: f64,
}

impl ShiftDetector {
    /// Returns whether the traffic has shifted, and then starts anew.
    pub fn observe(&mut self, features: &Features, stock_stay: u32) -> bool {
        let (history, tick, stay) = (&features.history, features.now().tick, f64::from(stock_stay));
        if history.requests <= 1 || stock_stay == 0 {
            return false;
        }
        self.repeats += 1;
        let (span, repeats) = ((tick - self.latest[0].0) as f64, (self.repeats - self.latest[0].1) as f64);
        let due = if self.count >= USUAL { span * self.count / self.ticks.max(1.0) } else { 0.0 };
        if f64::from(history.gaps[0]) > stay * LONG_WAIT {
            let since = if self.count > 0.0 { (tick - self.latest[FEW - 1].0) as f64 } else { 0.0 };
            let fade = (-since / stay).exp();
            (self.count, self.ticks) = (self.count * fade + 1.0, self.ticks * fade + since);
            self.longest = (self.longest * fade.powf(1.0 / DROUGHT_MEMORY)).max(due.min(2.0 * repeats));
            self.latest.rotate_left(1);
            self.latest[FEW - 1] = (tick, self.repeats);
            return false;
        }
        // In a scan nothing comes back at all, and what is held will be wanted again after it.
        let has_shifted = span >= stay * SPAN && due >= USUAL.max(UNUSUAL * self.longest) && repeats >= due / 2.0;
        if has_shifted {
            *self = Self { longest: self.longest, ..Self::default() };
        }
        has_shifted
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::features::{Access, Tracker, UrlKey, Window};

    /// The ticks at which it finds a shift, where `url` turns a tick and a popular rank into a URL.
    fn shifts(url: impl Fn(i64, i64) -> i64) -> Vec<i64> {
        let (mut tracker, mut detector) = (Tracker::new(Window::default(), 1 << 20), ShiftDetector::default());
        let mut random = fastrand::Rng::with_seed(1);
        let mut is_shift = |tick: &i64| {
            let access = Access { url: UrlKey(url(*tick, 3000f64.powf(random.f64()) as i64)), ..Access::default() };
            detector.observe(&tracker.observe(&access), 2500)
        };
        (0..20_000).filter(|tick| is_shift(tick)).collect()
    }

    #[test]
    fn it_finds_a_new_popular_set_soon_and_takes_no_scan_for_one() {
        let found = shifts(|tick, rank| rank + tick / 10_000 * 10_000);
        assert!(matches!(found[..], [10_000..10_400]), "{found:?}");
        assert_eq!(shifts(|tick, rank| if (10_000..15_000).contains(&tick) { tick } else { rank }), [0; 0]);
    }
}
