//! The measured gain and the causes of misses, by the hour, and the guard's state.

use std::iter::Sum;

use anyhow::Result;
use rusqlite::{OptionalExtension, params};

use super::Store;
use crate::cache::Cause;
use crate::steering::Guard;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct GainHour {
    pub start_ms: i64,
    /// Otherwise Squid ran as a stock Squid, and any difference from the shadow is the shadow's error.
    pub is_steered: bool,
}

impl GainHour {
    pub const MS: i64 = super::write::HOUR_MS;
    /// How far back from the latest request the gain is shown.
    pub const PERIOD_MS: i64 = 30 * 24 * Self::MS;
    /// A month of hours, each of which may have been both observed and steered.
    pub const LATEST_ROWS: u32 = 2 * 31 * 24;

    pub fn of(time_ms: i64, is_steered: bool) -> Self {
        Self { start_ms: time_ms - time_ms.rem_euclid(Self::MS), is_steered }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct GainTotals {
    /// All that Squid served, cacheable or not.
    pub requests: u64,
    pub bytes: u64,
    /// Hits that a stock Squid would have had to fetch.
    pub spared_fetches: u64,
    pub spared_bytes: u64,
    /// Fetches that a stock Squid would have been spared.
    pub mistakes: u64,
    pub mistake_bytes: u64,
    /// The sums of the squares of those differences.
    pub fetches_variance: f64,
    pub bytes_variance: f64,
    /// For each cause, its requests and the bytes that the origin sent.
    pub misses: [[u64; 2]; Cause::ALL.len()],
}

impl GainTotals {
    /// Adds a request that would fetch `bytes`, from a sample in which it stands for `one_in`.
    pub fn compare(&mut self, hit: bool, stock_hit: bool, bytes: u64, one_in: u64) {
        let (fetches, total) = match (hit, stock_hit) {
            (true, false) => (&mut self.spared_fetches, &mut self.spared_bytes),
            (false, true) => (&mut self.mistakes, &mut self.mistake_bytes),
            _ => return,
        };
        let bytes = bytes.saturating_mul(one_in);
        (*fetches, *total) = (*fetches + one_in, total.saturating_add(bytes));
        self.fetches_variance += (one_in as f64).powi(2);
        self.bytes_variance += (bytes as f64).powi(2);
    }

    /// Fetches and bytes that the origin was spared, net of mistakes.
    pub fn saved(&self) -> [i64; 2] {
        [(self.spared_fetches, self.mistakes), (self.spared_bytes, self.mistake_bytes)].map(|(spared, lost)| {
            (i128::from(spared) - i128::from(lost)).clamp(i64::MIN.into(), i64::MAX.into()) as i64
        })
    }

    /// The same as shares of all requests and of all bytes.
    pub fn ratios(&self) -> [f64; 2] {
        let [fetches, bytes] = self.saved();
        [fetches as f64 / self.requests.max(1) as f64, bytes as f64 / self.bytes.max(1) as f64]
    }

    /// The difference, for counts that may have been taken from a sum since.
    pub fn wrapping_less(&self, other: &Self) -> Self {
        self.join(other, u64::wrapping_sub, |one, other| one - other)
    }

    fn join(&self, other: &Self, counts: fn(u64, u64) -> u64, squares: fn(f64, f64) -> f64) -> Self {
        Self {
            requests: counts(self.requests, other.requests),
            bytes: counts(self.bytes, other.bytes),
            spared_fetches: counts(self.spared_fetches, other.spared_fetches),
            spared_bytes: counts(self.spared_bytes, other.spared_bytes),
            mistakes: counts(self.mistakes, other.mistakes),
            mistake_bytes: counts(self.mistake_bytes, other.mistake_bytes),
            fetches_variance: squares(self.fetches_variance, other.fetches_variance),
            bytes_variance: squares(self.bytes_variance, other.bytes_variance),
            misses: std::array::from_fn(|cause| {
                [0, 1].map(|unit| counts(self.misses[cause][unit], other.misses[cause][unit]))
            }),
        }
    }
}

impl Sum for GainTotals {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, next| sum.join(&next, u64::saturating_add, |one, other| one + other))
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct SavedGain {
    pub hours: Vec<(GainHour, GainTotals)>,
    /// The cacheable requests that the daemon had seen.
    pub tick: u64,
    pub guard: Guard,
}

impl Store {
    /// With the latest month of hours or more, oldest first.
    pub fn gain(&self) -> Result<SavedGain> {
        self.latest_gain(GainHour::LATEST_ROWS)
    }

    /// With the latest so many rows of `gain_totals`.
    pub fn latest_gain(&self, rows: u32) -> Result<SavedGain> {
        self.read(|db| {
            let sql = "SELECT hour_start_ms, steered, requests, bytes, spared_fetches, spared_bytes, mistakes,
                              mistake_bytes, fetches_variance, bytes_variance
                       FROM gain_totals ORDER BY hour_start_ms DESC LIMIT ?";
            let mut statement = db.prepare(sql)?;
            let rows = statement.query_map([rows], |row| {
                let count = |column: usize| row.get::<_, i64>(column).map(|count| count.max(0) as u64);
                let totals = GainTotals {
                    requests: count(2)?,
                    bytes: count(3)?,
                    spared_fetches: count(4)?,
                    spared_bytes: count(5)?,
                    mistakes: count(6)?,
                    mistake_bytes: count(7)?,
                    fetches_variance: row.get(8)?,
                    bytes_variance: row.get(9)?,
                    ..GainTotals::default()
                };
                Ok((GainHour { start_ms: row.get(0)?, is_steered: row.get(1)? }, totals))
            })?;
            let mut hours = rows.collect::<Result<Vec<_>, _>>()?;
            hours.reverse();
            let mut statement =
                db.prepare("SELECT cause, requests, bytes FROM miss_totals WHERE hour_start_ms = ? AND steered = ?")?;
            for (hour, totals) in &mut hours {
                for row in statement.query_map(params![hour.start_ms, hour.is_steered], |row| row.try_into())? {
                    let (name, requests, bytes): (String, i64, i64) = row?;
                    if let Some(cause) = Cause::ALL.iter().position(|cause| cause.name() == name) {
                        totals.misses[cause] = [requests, bytes].map(|count| count.max(0) as u64);
                    }
                }
            }
            let state = db.query_row("SELECT tick, guard FROM steering_state", [], |row| row.try_into()).optional()?;
            let (tick, guard): (i64, String) = state.unwrap_or_default();
            Ok(SavedGain { hours, tick: tick as u64, guard: serde_json::from_str(&guard).unwrap_or_default() })
        })
    }

    /// Replaces the hours that `gain` has, and leaves the others.
    pub fn save_gain(&mut self, gain: &SavedGain) -> Result<()> {
        self.write(|db| {
            let mut statement =
                db.prepare_cached("INSERT OR REPLACE INTO gain_totals VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
            let count = |count: u64| i64::try_from(count).unwrap_or(i64::MAX);
            for (hour, totals) in &gain.hours {
                statement.execute(params![
                    hour.start_ms,
                    hour.is_steered,
                    count(totals.requests),
                    count(totals.bytes),
                    count(totals.spared_fetches),
                    count(totals.spared_bytes),
                    count(totals.mistakes),
                    count(totals.mistake_bytes),
                    totals.fetches_variance,
                    totals.bytes_variance,
                ])?;
                for (cause, [requests, bytes]) in
                    Cause::ALL.into_iter().zip(totals.misses).filter(|(_, misses)| misses[0] > 0)
                {
                    let row = params![hour.start_ms, hour.is_steered, cause.name(), count(requests), count(bytes)];
                    db.prepare_cached("INSERT OR REPLACE INTO miss_totals VALUES (?, ?, ?, ?, ?)")?.execute(row)?;
                }
            }
            let state = params![count(gain.tick), serde_json::to_string(&gain.guard)?];
            db.execute("INSERT OR REPLACE INTO steering_state VALUES (1, ?, ?)", state)?;
            Ok(())
        })
    }
}
