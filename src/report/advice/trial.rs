//! Finds what a change would have saved, by playing the whole log with it and without.

use std::cell::OnceCell;

use crate::cache::{Profile, Tally};
use crate::features::{Access, Circumstance};
use crate::report::Premises;
use crate::report::survey::Sample;
use crate::sim::Replay;

/// Stands for the size of a cache that nobody has named.
const ROOM_FOR_ALL: u64 = 1 << 56;

pub struct Trial<'a> {
    pub sample: &'a Sample,
    premises: &'a Premises,
    today: OnceCell<Tally>,
}

/// More hits, and fewer bytes from the origin.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stake {
    pub hits: i64,
    pub bytes: i64,
}

impl Stake {
    pub fn of(hits: u64, bytes: u64) -> Self {
        let [hits, bytes] = [hits, bytes].map(|amount| amount.try_into().unwrap_or(i64::MAX));
        Self { hits, bytes }
    }
}

impl<'a> Trial<'a> {
    pub fn new(sample: &'a Sample, premises: &'a Premises) -> Self {
        Self { sample, premises, today: OnceCell::new() }
    }

    /// With each request as `change` makes it, in a Squid that stores objects of at least `max_length`.
    pub fn stake(&self, max_length: u64, change: impl Fn(Access) -> Access) -> Stake {
        let (today, changed) =
            (self.today.get_or_init(|| self.play(0, |access| access)), self.play(max_length, change));
        let (before, after) =
            (Stake::of(today.hits, today.origin_bytes), Stake::of(changed.hits, changed.origin_bytes));
        Stake { hits: after.hits - before.hits, bytes: before.bytes - after.bytes }
    }

    /// What the figures rest on, if that is more than the log and `squid.conf`.
    pub fn proviso(&self) -> Option<String> {
        self.premises
            .capacity
            .is_none()
            .then(|| "The gain needs a cache with room for them; its size is not known.".into())
    }

    fn play(&self, max_length: u64, change: impl Fn(Access) -> Access) -> Tally {
        let mut plan = self.premises.plan();
        plan.squid = plan.squid.map(|squid| Profile { layout: squid.layout.with_max_length(max_length), ..squid });
        let replay = Replay::new(&plan, &self.premises.stock(), self.premises.capacity.unwrap_or(ROOM_FOR_ALL));
        replay.run(self.sample.trace.accesses.iter().copied().map(change), 0, None)[0]
    }
}

/// The request as it would be if Squid could keep its object.
pub fn storable(access: Access) -> Access {
    let was_hindered = matches!(access.circumstance, Circumstance::Unstorable | Circumstance::OtherVariant);
    Access { circumstance: if was_hindered { Circumstance::Usual } else { access.circumstance }, ..access }
}
