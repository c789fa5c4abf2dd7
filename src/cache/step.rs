//! Plays one request through the cache.

use super::entry::{Entry, Key};
use super::{Cache, Departure, Miss, Obstacle, Outcome, Role};
use crate::features::{Access, Circumstance, Features, Now, ReplyKind};
use crate::log::Validator;
use crate::policy::{Object, Slot};

/// A native log's sizes include the headers, which differ between replies by less than this.
const SIZE_JITTER: u64 = 1024;
/// About how many requests a real Squid served between two trims, in the replays that the model is checked against.
const TRIM_INTERVAL: u64 = 16;
/// Debug builds count everything anew after each step while a cache is this small, and now and then after.
const ALWAYS_AUDITED: usize = 16;

/// An object that is read in ranges has grace for this share of a stock Squid's stay.
const RANGE_GRACE: f32 = 0.125;
/// One that returns within this share of that stay has grace for so many times its wait.
const REPEAT_WITHIN: f32 = 1.0 / 6.0;
const REPEAT_GRACE: f32 = 4.0;
/// Unless it takes more than this share of its store: there one wrong guess costs too much.
const MAX_REPEAT_SHARE: f32 = 0.04;

impl Cache {
    /// Plays a request whose `features` include it. A miss is stored only if `admitted`.
    /// `None` for a URL outside the sample. Whatever leaves a store goes to `left`.
    pub fn apply(
        &mut self,
        access: &Access,
        features: &Features,
        admitted: bool,
        mut left: impl FnMut(Departure),
    ) -> Option<Outcome> {
        if !self.is_sampled(access.url) {
            return None;
        }
        let (key, history, now) = (self.key_of(access), &features.history, features.now());
        let found = self.find(key);
        let home = found.map(|(pool, _)| pool).or_else(|| self.layout.store_for(history.size)).unwrap_or(0);
        let object = self.object(home, features, access, key);
        self.pools[home].policy.observe(object);

        let held = found.map(|(pool, slot)| *self.pools[pool].entry(slot));
        let outcome = match self.look_up(access, held.as_ref(), history.size) {
            Ok(outcome) => {
                found.inspect(|&place| self.serve(place, access, object, outcome, &mut left));
                outcome
            }
            Err(miss) => match self.fetch(key, access, object, miss, admitted, &mut left) {
                Ok(()) => Outcome::Stored(miss),
                Err(obstacle) => Outcome::NotStored(miss, obstacle),
            },
        };
        self.tally.count(access, history.size, history.fetch_ms, outcome.is_hit());
        if !matches!(outcome, Outcome::NotStored(..)) {
            self.trim_all(now, object.space, &mut left);
        }
        self.thin(&mut left);
        debug_assert!(!self.is_audited(now) || self.pools.iter().all(|pool| pool.accounts_agree()));
        Some(outcome)
    }

    /// A native line does not say which variant a hit was for, so any held one stands in.
    pub fn key_of(&self, access: &Access) -> Key {
        if access.variant != 0 || !access.hit {
            return Key::of(access);
        }
        let (key, variants) = (Key::of(access), self.variants(access.url));
        match !variants.is_empty() && self.find(key).is_none() {
            true => Key { variant: variants[access.client as usize % variants.len()], ..key },
            false => key,
        }
    }

    pub(super) fn object<'a>(&self, pool: usize, features: &'a Features, access: &Access, key: Key) -> Object<'a> {
        let (space, share) = (self.pools[pool].spec.space(features.history.size), self.markers.share(key));
        // Losing an object usually costs one fetch. In the middle of a run of requests it costs one for each.
        let (stay, gap) = (self.stock_stay as f32, features.history.gaps[0] as f32);
        let is_repeat =
            gap <= stay * REPEAT_WITHIN && space as f32 <= self.pools[pool].room() as f32 * MAX_REPEAT_SHARE;
        let for_repeats = if is_repeat { gap * REPEAT_GRACE } else { 0.0 };
        let for_ranges = if access.reply == ReplyKind::PartOfWhole { stay * RANGE_GRACE } else { 0.0 };
        let (space, share) = (access.weight.times(space), share * access.weight.times(1) as f32);
        Object { features, space, share, grace: for_ranges.max(for_repeats) as u32 }
    }

    fn look_up(&self, access: &Access, held: Option<&Entry>, size: u64) -> Result<Outcome, Miss> {
        let held = match (access.circumstance, held) {
            (Circumstance::Collapsed, _) => return Ok(Outcome::Collapsed),
            (Circumstance::Concurrent, _) => return Err(Miss::Concurrent),
            (_, None) if !self.variants(access.url).is_empty() => return Err(Miss::Variant),
            (_, None) | (Circumstance::Unstorable, _) => return Err(Miss::Absent),
            (Circumstance::OtherVariant, _) => return Err(Miss::Variant),
            (Circumstance::Reload, _) => return Err(Miss::Reload),
            (Circumstance::Changed, _) => return Err(Miss::Changed),
            (Circumstance::Usual, Some(held)) => held,
        };
        let is_fresh = held.is_fresh(access.time_ms);
        let has_other_validator = match [held.validator, access.validator] {
            [Validator::ABSENT, _] => is_fresh.is_some(),
            [Validator::UNKNOWN, _] | [_, Validator::UNKNOWN] => false,
            [old, new] => old != new,
        };
        // Where the logging Squid had a hit, the origin was not asked whether anything changed.
        let has_changed = !access.hit && (has_other_validator || differs(held, size) && access.whole);
        match is_fresh {
            Some(true) => Ok(Outcome::Hit),
            _ if has_changed => Err(Miss::Changed),
            Some(false) => Ok(Outcome::Revalidated),
            None => Ok(Outcome::Hit),
        }
    }

    fn serve(
        &mut self,
        (home, slot): (usize, Slot),
        access: &Access,
        object: Object<'_>,
        outcome: Outcome,
        left: &mut impl FnMut(Departure),
    ) {
        let held = &{ *self.pools[home].entry(slot) };
        let (key, history) = (held.key(), &object.features.history);
        if differs(held, history.size) && access.hit && access.whole {
            // It was stored when only a part of its size was known.
            self.remove(key).into_iter().for_each(&mut *left);
            let _ = self.store(key, access, object, left);
            return;
        }
        if !self.keeps_after_hit(0, object.features.now()) {
            return self.remove(key).into_iter().for_each(left);
        }
        for index in 0..self.pools.len() {
            let pool = &mut self.pools[index];
            if let Some(slot) = if index == home { Some(slot) } else { pool.find(key) } {
                if outcome == Outcome::Revalidated {
                    pool.entry_mut(slot).start_lifetime(access.time_ms, history.fresh_seconds);
                }
                pool.touch(slot, object);
                self.evict_overflow(index, object.features.now(), left);
            } else if pool.spec.role == Role::MemoryInFront && pool.spec.takes(held.size()) {
                let space = pool.space_of(held);
                pool.insert(*held, Object { space, ..object });
            }
        }
    }

    fn fetch(
        &mut self,
        key: Key,
        access: &Access,
        object: Object<'_>,
        miss: Miss,
        admitted: bool,
        left: &mut impl FnMut(Departure),
    ) -> Result<(), Obstacle> {
        match (access.circumstance, access.reply) {
            (Circumstance::Unstorable, _) => return Err(Obstacle::Unstorable),
            (_, ReplyKind::Part) => return Err(Obstacle::Partial),
            (_, ReplyKind::NotModified) => return Err(Obstacle::NotModified),
            _ => {}
        }
        match miss {
            Miss::Absent => {}
            Miss::Concurrent if self.find(key).is_some() => return Err(Obstacle::Duplicate),
            Miss::Concurrent => {}
            Miss::Variant => self.unlist(key),
            Miss::Changed | Miss::Reload => self.remove(key).into_iter().for_each(&mut *left),
        }
        if !admitted {
            return Err(Obstacle::Refused);
        }
        self.store(key, access, object, left)?;
        self.tally.count_write(access.weight.times(object.features.history.size));
        Ok(())
    }

    fn unlist(&mut self, key: Key) {
        while let Some((pool, slot)) = self.find(key) {
            self.pools[pool].unlist(slot);
            self.drop_variant(key);
        }
    }

    fn store(
        &mut self,
        key: Key,
        access: &Access,
        object: Object<'_>,
        left: &mut impl FnMut(Departure),
    ) -> Result<(), Obstacle> {
        let (history, now) = (&object.features.history, object.features.now());
        let mut entry = Entry::new(key, history.size, now.tick).weighing(access.weight);
        entry.start_lifetime(access.time_ms, history.fresh_seconds);
        entry.validator = access.validator;
        let mut outcome = Err(Obstacle::Size);
        for pool in [self.layout.store_for(history.size), self.layout.memory_for(history.size)].into_iter().flatten() {
            if self.fits(pool, history.size) {
                let space = self.pools[pool].space_of(&entry);
                // Squid writes first and trims later, so there a newcomer can be its own victim.
                if self.pools[pool].spec.block.is_none() {
                    self.trim(pool, self.pools[pool].room().saturating_sub(space), now, space, left);
                }
                if !self.finds_memory(pool, space, now, left) {
                    return Err(Obstacle::Full);
                }
                self.insert(pool, entry, Object { space, ..object }, left);
                outcome = Ok(());
            }
        }
        outcome
    }

    fn trim_all(&mut self, now: Now, wanted: u64, left: &mut impl FnMut(Departure)) {
        let is_between_trims = self.has_late_trims && !(now.tick - 1).is_multiple_of(TRIM_INTERVAL);
        for index in 0..self.pools.len() {
            let pool = &self.pools[index];
            let slack = if is_between_trims { (pool.spec.capacity - pool.spec.room) / self.one_in() } else { 0 };
            self.trim(index, pool.room() + slack, now, wanted, left);
        }
    }

    fn is_audited(&self, now: Now) -> bool {
        self.len() <= ALWAYS_AUDITED || now.tick.is_multiple_of(self.len().next_power_of_two() as u64)
    }
}

fn differs(held: &Entry, size: u64) -> bool {
    held.size().abs_diff(size) > SIZE_JITTER
}
