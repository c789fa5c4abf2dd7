//! Falls back to Squid's own policy when that would have done better, and tries again later.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Evidence fades over the time for which a stock Squid keeps an idle object, since that is how long a
/// decision takes to pay off, but over no fewer sampled requests than this.
const MIN_MEMORY: u64 = 2000;
/// How many standard deviations of evidence it takes to fall back. Counting in deviations keeps one
/// huge object from deciding the matter.
const DEVIATIONS: f64 = 3.0;
/// A loss below this share of all that could be gained is not worth falling back for.
const TOLERANCE: f64 = 0.005;
/// Falling back gives up what steering has built. So a policy that has led over this many memories may
/// be behind for a while by as much as it led, up to this share.
const CREDIT_MEMORIES: f64 = 8.0;
const MAX_CREDIT: f64 = 0.015;
/// The first pause lasts one memory, and each further one twice as long, up to this many doublings.
/// So the trials of a policy that stays bad cost ever less.
const MAX_DOUBLINGS: u32 = 6;
/// Steering that lasts this many memories takes back one doubling.
const FORGIVEN_AFTER: u64 = 2;

/// All of the guard's state, which the database keeps across restarts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Guard {
    /// Fading sums of the lead over the stock shadow, of its square, and of what was at stake.
    lead: f64,
    variance: f64,
    stake: f64,
    /// The first and the last of these again, fading more slowly.
    long_lead: f64,
    long_stake: f64,
    /// Requests until the policy is tried again. Zero while it steers.
    pause: u64,
    doublings: u32,
    /// Requests since it last came back or was forgiven.
    steered: u64,
}

/// Why the guard changed its mind.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Change {
    FellBack { loss: f64, deviations: f64, pause: u64 },
    Shifted { pause: u64 },
    CameBack,
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::FellBack { loss, deviations, pause } => write!(
                f,
                "falling back to Squid's own policy, which would lately have saved {:.1} points more \
                 ({deviations:.1} standard deviations); the next trial is after {pause} cacheable requests",
                loss * 100.0
            ),
            Self::Shifted { pause } => write!(
                f,
                "falling back to Squid's own policy for {pause} cacheable requests, since what was popular is no longer asked for"
            ),
            Self::CameBack => f.write_str("steering again, on trial, since the pause is over"),
        }
    }
}

impl Guard {
    pub fn falls_back(&self) -> bool {
        self.pause > 0
    }

    /// Lets Squid's own policy clear out what is no longer wanted. That counts as no failure.
    pub fn note_shift(&mut self, stock_stay: u32) -> Option<Change> {
        let pause = u64::from(stock_stay);
        (!self.falls_back()).then(|| {
            *self = Self { pause, doublings: self.doublings, ..Self::default() };
            Change::Shifted { pause }
        })
    }

    /// Weighs one request of a sample of one in `one_in`. `lead` is 1 if only the steered cache had a
    /// hit, and -1 if only the stock shadow did, which keeps an idle object for `stock_stay` ticks.
    pub fn weigh(&mut self, lead: f64, worth: f64, stock_stay: u32, one_in: u64) -> Option<Change> {
        if self.falls_back() {
            self.pause = self.pause.saturating_sub(one_in);
            return (!self.falls_back()).then_some(Change::CameBack);
        }
        let memory = MIN_MEMORY.max(u64::from(stock_stay) / one_in);
        let (lead, fade) = (lead * worth, 1.0 - 1.0 / memory as f64);
        self.lead = self.lead * fade + lead;
        self.variance = self.variance * fade * fade + lead * lead;
        self.stake = self.stake * fade + worth;
        let slow_fade = 1.0 - (1.0 - fade) / CREDIT_MEMORIES;
        (self.long_lead, self.long_stake) = (self.long_lead * slow_fade + lead, self.long_stake * slow_fade + worth);
        self.steered += 1;
        if self.steered >= FORGIVEN_AFTER * memory {
            (self.steered, self.doublings) = (0, self.doublings.saturating_sub(1));
        }
        let (loss, deviations) = (-self.lead / self.stake, -self.lead / self.variance.sqrt());
        (deviations > DEVIATIONS && loss > (self.long_lead / self.long_stake).clamp(TOLERANCE, MAX_CREDIT)).then(|| {
            let pause = (memory * one_in) << self.doublings.min(MAX_DOUBLINGS);
            *self = Self { pause, doublings: MAX_DOUBLINGS.min(self.doublings + 1), ..Self::default() };
            Change::FellBack { loss, deviations, pause }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many requests it takes to fall back, when one in fifty is lost after `good` ones of which as many are won.
    fn requests_to_fall_back(guard: &mut Guard, stock_stay: u32, good: usize) -> usize {
        let lead = |n: usize| f64::from(n.is_multiple_of(50)) * if n < good { 1.0 } else { -1.0 };
        (0..).position(|n| guard.weigh(lead(n), 1.0, stock_stay, 1).is_some()).unwrap() - good
    }

    #[test]
    fn its_memory_grows_with_the_cache() {
        let [small, large] = [1000, 100_000].map(|stay| requests_to_fall_back(&mut Guard::default(), stay, 500_000));
        assert!(small < 5000 && (50_000..150_000).contains(&large), "{small} and {large}");
    }

    #[test]
    fn each_failed_trial_doubles_the_pause() {
        let mut guard = Guard::default();
        let mut pause = || {
            requests_to_fall_back(&mut guard, 0, 0);
            (1..).find(|_| guard.weigh(-1.0, 1.0, 0, 1) == Some(Change::CameBack)).unwrap()
        };
        assert_eq!([pause(), pause(), pause()], [2000, 4000, 8000]);
    }

    #[test]
    fn one_huge_loss_decides_nothing() {
        let mut guard = Guard::default();
        assert!(guard.weigh(-1.0, 1e9, 0, 1).is_none() && (0..10_000).all(|_| guard.weigh(0.0, 1.0, 0, 1).is_none()));
    }
}
