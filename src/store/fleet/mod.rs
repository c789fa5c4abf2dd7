//! Reads the record for those who copy it: the fleet, and the export.

mod lookahead;
mod record;
#[cfg(feature = "parquet")]
mod urls;

use std::ops::RangeInclusive;

use anyhow::Result;
use rusqlite::OptionalExtension;

pub use self::lookahead::UrlLookahead;
pub use self::record::Record;
#[cfg(feature = "parquet")]
pub use self::urls::UrlFeatures;
use super::replay::scan_rows;
use super::request_row::{IDS_PER_MS, first_id};
use super::{GainHour, Store};

/// A row of `hourly_totals`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hour {
    pub start_ms: i64,
    /// Requests, cacheable requests, hits, the bytes of each of those, and `elapsed_ms`.
    pub totals: [u64; 7],
    /// Of the requests that are still stored.
    pub last_id: Option<i64>,
}

impl Hour {
    /// Those that retention has deleted still count, so this only grows.
    pub fn requests(&self) -> u64 {
        self.totals[0]
    }

    pub fn first_id(&self) -> i64 {
        first_id(self.start_ms)
    }
}

const HOURS: &str = "SELECT hour_start_ms, requests, cacheable_requests, hits, bytes, cacheable_bytes, hit_bytes, elapsed_ms,
                            (SELECT max(id) FROM requests WHERE id >= hour_start_ms * ?1 AND id < (hour_start_ms + ?2) * ?1)
                     FROM hourly_totals ORDER BY hour_start_ms";

impl Store {
    /// Oldest first.
    pub fn hours(&self) -> Result<Vec<Hour>> {
        self.read(|db| {
            let mut statement = db.prepare_cached(HOURS)?;
            let hours = statement.query_map([IDS_PER_MS, GainHour::MS], |row| {
                let mut totals = [0; 7];
                for (column, total) in totals.iter_mut().enumerate() {
                    // A sum that overflows becomes a float.
                    *total = row.get::<_, f64>(column + 1)? as u64;
                }
                Ok(Hour { start_ms: row.get(0)?, totals, last_id: row.get(8)? })
            })?;
            Ok(hours.collect::<Result<_, _>>()?)
        })
    }

    pub fn count_in(&self, ids: RangeInclusive<i64>) -> Result<u64> {
        let sql = "SELECT count(*) FROM requests WHERE id BETWEEN ? AND ?";
        self.read(|db| Ok(db.query_row(sql, [ids.start(), ids.end()], |row| row.get::<_, i64>(0))? as u64))
    }

    /// The id of the request that comes `count` after the first of `ids`, if that is among them.
    pub fn id_after(&self, ids: RangeInclusive<i64>, count: usize) -> Result<Option<i64>> {
        let sql = "SELECT id FROM requests WHERE id BETWEEN ? AND ? ORDER BY id LIMIT 1 OFFSET ?";
        self.read(|db| Ok(db.query_row(sql, [*ids.start(), *ids.end(), count as i64], |row| row.get(0)).optional()?))
    }

    /// Reads up to `limit` requests from one snapshot. Returns the id to go on from, if there are more.
    pub fn records(
        &self,
        ids: RangeInclusive<i64>,
        limit: usize,
        urls: &mut UrlLookahead,
        mut each: impl FnMut(&Record<'_>) -> Result<()>,
    ) -> Result<Option<i64>> {
        self.read(|db| {
            let mut find = db.prepare_cached("SELECT url FROM url_features WHERE url_key = ?")?;
            let source = ", uncacheable_url FROM requests WHERE";
            scan_rows(db, source, [*ids.start(), *ids.end()], limit, |outcome, row| {
                let record = Record::read(row, outcome)?;
                urls.reach(db, record.id)?;
                let own = row.get_ref(10)?.as_str_or_null().map_err(rusqlite::Error::from)?;
                if let Some(url) = own.or_else(|| urls.get(record.url_key)) {
                    return each(&Record { url, ..record });
                }
                let found: Option<String> = find.query_row([record.url_key], |row| row.get(0)).optional()?;
                each(&Record { url: &found.unwrap_or_else(|| record.forgotten_url()), ..record })
            })
        })
    }
}
