//! An object's reuse distribution, and the hit density that follows from it.

use crate::model::fast_math::log2;
use crate::model::hazard::{BINS, bin_end, bin_start};

/// A hit on an expired copy still costs a round trip, and the object may have changed.
const STALE_WORTH: f32 = 0.5;
/// The part of a bin that an object no longer waits through when it returns in it. More than half,
/// since returns crowd the start of a bin.
const SAVED_BY_RETURN: f32 = 0.6;

const WIDTHS: [f32; BINS] = {
    let mut widths = [0.0; BINS];
    let mut bin = 0;
    while bin < BINS {
        widths[bin] = (bin_end(bin) - bin_start(bin)) as f32;
        bin += 1;
    }
    widths
};

pub struct ReuseDistribution {
    pub hazards: [f32; BINS],
    /// The wait after which the copy has expired.
    pub fresh_ticks: f32,
}

/// Keeping an object until its next request, but no longer than some horizon.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stay {
    /// The chance of a hit, with hits on an expired copy discounted.
    pub hits: f32,
    /// The expected length of the stay.
    pub ticks: f32,
    /// The chance of reaching the horizon with no request.
    waiting: f32,
}

impl Stay {
    const NONE: Self = Self { hits: 0.0, ticks: 0.0, waiting: 1.0 };

    fn then(self, next: Self) -> Self {
        Self {
            hits: self.hits + self.waiting * next.hits,
            ticks: self.ticks + self.waiting * next.ticks,
            waiting: self.waiting * next.waiting,
        }
    }
}

impl ReuseDistribution {
    /// A newcomer's stay to the end of each bin.
    pub fn stays(&self) -> impl Iterator<Item = Stay> {
        (0..BINS).scan(Stay::NONE, |stay, bin| {
            *stay = stay.then(self.whole_bin(bin));
            Some(*stay)
        })
    }

    /// A newcomer's stay of at most `ticks`.
    pub fn stay_until(&self, ticks: u64) -> Stay {
        let last = (0..BINS - 1).take_while(|&bin| bin_end(bin) <= ticks).count();
        let (start, ticks) = (bin_start(last) as f32, ticks.min(bin_end(last)) as f32);
        // Within a bin, each doubling of the wait brings about as many returns.
        let share = if last == 0 { ticks / WIDTHS[0] } else { log2(ticks / start) / 2.0 };
        let whole = (0..last).fold(Stay::NONE, |stay, bin| stay.then(self.whole_bin(bin)));
        whole.then(self.part_of_bin(last, self.hazards[last] * share, ticks - start))
    }

    /// For an object that has waited into each bin: the most hits per tick that any further stay brings.
    fn best_rates(&self) -> [f32; BINS] {
        let (mut rates, mut best) = ([0.0; BINS], Stay::NONE);
        for bin in (0..BINS).rev() {
            let alone = self.whole_bin(bin);
            best = if best.hits * alone.ticks > alone.hits * best.ticks { alone.then(best) } else { alone };
            rates[bin] = best.hits / best.ticks;
        }
        rates
    }

    fn whole_bin(&self, bin: usize) -> Stay {
        self.part_of_bin(bin, self.hazards[bin], WIDTHS[bin])
    }

    fn part_of_bin(&self, bin: usize, hazard: f32, ticks: f32) -> Stay {
        // Two thirds of a bin's width lies at about its geometric middle.
        let worth = if WIDTHS[bin] * (2.0 / 3.0) > self.fresh_ticks { STALE_WORTH } else { 1.0 };
        Stay { hits: hazard * worth, ticks: ticks * (1.0 - SAVED_BY_RETURN * hazard), waiting: 1.0 - hazard }
    }
}

/// The base-2 logarithm of an object's hit density, as it waits.
#[derive(Clone, Copy, Default)]
pub struct DensityCurve([i16; BINS]);

impl DensityCurve {
    /// Steps for each doubling. They span every `f32`, in half its memory.
    const STEPS: f32 = 256.0;

    pub fn new(reuse: &ReuseDistribution, worth_per_byte: f32) -> Self {
        Self(reuse.best_rates().map(|rate| (log2(rate * worth_per_byte) * Self::STEPS) as i16))
    }

    /// A bin's rate holds at its geometric middle (8, 32, 128, …), and the curve is straight between.
    pub fn at(&self, age: u32) -> f32 {
        let position = (log2(age.max(8) as f32) - 3.0) / 2.0;
        let bin = (position as u32 as usize).min(BINS - 2);
        let (before, after) = (f32::from(self.0[bin]), f32::from(self.0[bin + 1]));
        (before + (after - before) * (position - bin as f32)) / Self::STEPS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reuse(first: &[f32]) -> ReuseDistribution {
        let hazards = std::array::from_fn(|bin| first.get(bin).copied().unwrap_or(1e-6));
        ReuseDistribution { hazards, fresh_ticks: f32::INFINITY }
    }

    #[test]
    fn a_stay_adds_up_as_worked_by_hand() {
        let stay = reuse(&[0.5, 0.5]).stay_until(64);
        assert!((stay.hits - 0.75).abs() < 1e-6);
        assert!((stay.ticks - (16.0 * 0.7 + 0.5 * 48.0 * 0.7)).abs() < 1e-3);
    }

    #[test]
    fn an_object_that_returns_late_is_valued_for_the_whole_wait() {
        let rates = reuse(&[1e-6, 1e-6, 1.0]).best_rates();
        assert!((rates[0] * (64.0 + 192.0 * 0.4) - 1.0).abs() < 1e-3, "{rates:?}");
        assert!(rates[0] < rates[1] && rates[1] < rates[2] && rates[3] < 1e-6);
    }

    #[test]
    fn an_expired_copy_is_worth_half() {
        let curve = |fresh_ticks| DensityCurve::new(&ReuseDistribution { fresh_ticks, ..reuse(&[0.1; 4]) }, 1.0);
        let [fresh, expiring] = [f32::INFINITY, 20.0].map(curve);
        assert_eq!(fresh.at(8), expiring.at(8));
        assert!((fresh.at(128) - expiring.at(128) - 1.0).abs() < 1e-2);
    }
}
