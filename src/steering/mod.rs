//! A steered cache beside a shadow of the stock policy, and the guard that compares them.
//!
//! The simulator and the daemon both drive this. They differ only in the [`Evidence`] that they have.

mod admission;
mod guard;
mod shift;

pub use admission::{at_rung, size_limit};
pub use guard::{Change, Guard};

use self::shift::ShiftDetector;
use crate::cache::{Cache, Departure, Key, Outcome, Tally};
use crate::features::{Access, Circumstance, Features, ReplyKind};
use crate::policy::Objective;

/// How far under the mark at which Squid starts to evict a steered store is kept, as a share of the capacity.
/// It takes up what arrives before the daemon has read of it and purged.
pub const HEADROOM: f64 = 0.01;

/// What is known of how the steered cache dealt with a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Evidence {
    /// It came from the cache.
    Hit,
    /// It was not in the cache, and Squid was then told to store it or not.
    Miss { admitted: bool },
    /// No log tells, so the model goes its own way.
    None { admitted: bool },
}

/// What a stock Squid would have made of the same requests.
pub struct StockShadow {
    pub cache: Cache,
    /// What the steered cache did with those requests that are in the shadow's sample.
    pub steered: Tally,
}

impl StockShadow {
    /// Beyond this many objects a sample is as good, and cheaper.
    pub const MAX_OBJECTS: usize = 1 << 20;

    pub fn new(cache: Cache) -> Self {
        Self { cache, steered: Tally::default() }
    }

    /// Plays a request, if it is in the sample. Returns the outcome, and whether the logging Squid
    /// would have had a hit under its own policy.
    pub fn observe(&mut self, access: &Access, features: &Features) -> Option<(Outcome, bool)> {
        // A hit on an object that the shadow never saw stored was not the policy's doing. A shadow that
        // was filled from saved histories knows a URL, but not its variants.
        let is_inherited = access.hit
            && (self.cache.eviction_age().is_none()
                || features.history.requests <= 1
                || access.variant != 0 && self.cache.get(Key::plain(access.url)).is_some());
        let outcome = self.cache.apply(access, features, true, |_| {})?;
        Some((outcome, outcome.is_hit() || is_inherited))
    }
}

pub struct Steering {
    pub cache: Cache,
    /// `None` for a policy that runs bare.
    pub stock: Option<StockShadow>,
    pub guard: Guard,
    objective: Objective,
    shifts: ShiftDetector,
}

#[derive(Clone, Copy, Debug)]
pub struct Step {
    /// `None` outside the steered cache's sample.
    pub outcome: Option<Outcome>,
    /// Whether the logging Squid would have had a hit under its own policy. `None` outside the shadow's sample.
    pub stock_hit: Option<bool>,
    pub change: Option<Change>,
}

impl Steering {
    pub fn new(cache: Cache, stock: Option<StockShadow>, guard: Guard, objective: Objective) -> Self {
        Self { cache, stock, guard, objective, shifts: ShiftDetector::default() }
    }

    /// Plays one request. Whatever leaves the steered cache goes to `left`.
    pub fn step(
        &mut self,
        access: &Access,
        features: &Features,
        evidence: Evidence,
        left: impl FnMut(Departure),
    ) -> Step {
        let outcome = self.apply(access, features, evidence, left);
        let mut step = Step { outcome, stock_hit: None, change: None };
        let Some(stock) = &mut self.stock else { return step };
        let Some((simulated, stock_hit)) = stock.observe(access, features) else { return step };
        step.stock_hit = Some(stock_hit);

        let (StockShadow { cache: shadow, steered }, history) = (stock, &features.history);
        let (hit, stock_hit) = match evidence {
            Evidence::None { .. } => (outcome.unwrap_or(simulated).is_hit(), simulated.is_hit()),
            logged => (logged == Evidence::Hit, stock_hit),
        };
        steered.count(access, history.size, history.fetch_ms, hit);
        if matches!(outcome, Some(Outcome::Stored(_))) && !hit {
            steered.count_write(history.size);
        }
        // A miss on a client's own revalidation fetches no body.
        let lead = if access.reply == ReplyKind::NotModified { 0.0 } else { f64::from(hit) - f64::from(stock_hit) };
        self.cache.stock_stay = shadow.eviction_age().unwrap_or(0);
        step.change = self.guard.weigh(
            lead,
            f64::from(self.objective.worth(features)) * access.weight.times(1) as f64,
            self.cache.stock_stay,
            shadow.one_in(),
        );
        if self.shifts.observe(features, self.cache.stock_stay) {
            step.change = self.guard.note_shift(self.cache.stock_stay).or(step.change);
        }
        self.cache.falls_back = self.guard.falls_back();
        step
    }

    fn apply(
        &mut self,
        access: &Access,
        features: &Features,
        evidence: Evidence,
        mut left: impl FnMut(Departure),
    ) -> Option<Outcome> {
        let key = self.cache.key_of(access);
        match evidence {
            Evidence::None { admitted } => self.cache.apply(access, features, admitted, left),
            // Even a hit on a part shows that the whole is there.
            Evidence::Hit if self.cache.get(key).is_none() && features.history.size_known => {
                self.cache.apply(&Access { reply: ReplyKind::Whole, ..*access }, features, true, left)
            }
            Evidence::Hit => self.cache.apply(access, features, true, left),
            Evidence::Miss { admitted } => {
                let may_be_there = match access.circumstance {
                    Circumstance::Concurrent => true,
                    // Only a reply with `Vary` can have a variant that the log does not show.
                    Circumstance::OtherVariant => key.variant != 0,
                    _ => matches!(access.reply, ReplyKind::Part | ReplyKind::NotModified),
                };
                if !may_be_there {
                    self.cache.remove(key).into_iter().for_each(&mut left);
                }
                self.cache.apply(access, features, admitted, left)
            }
        }
    }
}
