//! Keeps the database within its limits, a short transaction at a time.

use anyhow::Result;
use rusqlite::{Connection, OptionalExtension};

use super::Store;
use super::replay::request_count;
use super::request_row::{IDS_PER_MS, first_id, time_of};
use super::state::State;
use super::write::HOUR_MS;

/// What one transaction deletes. Each URL lies on a page of its own, so fewer of those.
const REQUESTS_PER_STEP: u32 = 50_000;
const URLS_PER_STEP: usize = 1000;
/// The most URLs that one scan of the table picks out.
const MAX_DOOMED: u64 = 1 << 20;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub retention_days: u32,
    /// Of the database and its WAL together.
    pub max_size: u64,
    pub max_urls: u64,
}

impl Limits {
    pub(super) const MAX_WAL_SIZE: u64 = 256 << 20;

    pub fn wal_size(&self) -> u64 {
        (self.max_size / 8).min(Self::MAX_WAL_SIZE)
    }

    /// Leaves room for the WAL, and for what arrives between two sweeps.
    fn file_size(&self) -> u64 {
        self.max_size - 2 * self.wal_size()
    }
}

/// The deletions that were found necessary and are still to be done.
#[derive(Debug, Default)]
pub struct Sweeper {
    /// Requests with a lower id are to go.
    requests_before: Option<i64>,
    /// Each with its `last_tick`. One that is requested again before its turn is spared.
    urls: Vec<(i64, i64)>,
    /// URLs last seen before this time have been looked for already.
    urls_expired_before_ms: i64,
    /// Hosts, clients and pages last seen before this time are to go.
    idle_before_ms: Option<i64>,
    /// Whether there may be free pages to hand back to the file system.
    shrink: bool,
    over_size: bool,
}

impl Sweeper {
    pub fn is_idle(&self) -> bool {
        self.requests_before.is_none() && self.urls.is_empty() && self.idle_before_ms.is_none() && !self.shrink
    }

    /// Whether the size cap was exceeded at the latest `plan`.
    pub fn is_over_size(&self) -> bool {
        self.over_size
    }

    /// Finds what must go. Retention counts back from the newest request up to `now_ms`.
    pub fn plan(&mut self, store: &Store, limits: Limits, now_ms: i64) -> Result<()> {
        store.read(|db| {
            let state = State::read(db)?;
            self.plan_expiry(db, limits.retention_days, now_ms)?;
            let (file, used) = sizes(db)?;
            self.shrink = file > used && file > limits.file_size();
            self.over_size = used > limits.file_size();
            let mut excess_urls = state.urls.saturating_sub(limits.max_urls);
            let mut spare_urls = if excess_urls > 0 { limits.max_urls / 20 } else { 0 };
            if self.over_size {
                let requests = request_count(db)?;
                let share = (1.0 - limits.file_size() as f64 / used as f64).clamp(0.05, 0.25);
                let part = |count: u64| (count as f64 * share).ceil() as u64;
                self.requests_before = self.requests_before.max(id_after(db, part(requests))?);
                self.idle_before_ms = self.requests_before.map(time_of);
                spare_urls = part(state.urls);
                // URLs that have returned go only when they are most of what is left.
                excess_urls = excess_urls.max(if requests < state.urls / 4 { part(state.urls) } else { 0 });
            }
            if self.urls.is_empty() && excess_urls + spare_urls > 0 {
                self.urls = coldest_urls(db, state.tick, excess_urls, spare_urls)?;
            }
            Ok(())
        })
    }

    /// Does a little of what was planned.
    pub fn step(&mut self, store: &mut Store) -> Result<()> {
        if let Some(before) = self.requests_before {
            let done = store.write(|db| delete_requests(db, before))?;
            self.requests_before = (!done).then_some(before);
        } else if !self.urls.is_empty() {
            let rest = self.urls.len().saturating_sub(URLS_PER_STEP);
            store.write(|db| delete_urls(db, &self.urls[rest..]))?;
            self.urls.truncate(rest);
        } else if let Some(time_ms) = self.idle_before_ms {
            store.write(|db| {
                db.execute("DELETE FROM hosts WHERE last_seen_ms < ?", [time_ms])?;
                db.execute("DELETE FROM page_structures WHERE requested_ms < ?", [time_ms])?;
                Ok(db.execute("DELETE FROM last_visits WHERE time_ms < ?", [time_ms])?)
            })?;
            self.idle_before_ms = None;
        } else if self.shrink {
            self.shrink = store.write(|db| {
                let mut vacuum = db.prepare("PRAGMA incremental_vacuum(1000)")?;
                let freed = vacuum.query_map([], |_| Ok(()))?.collect::<Result<Vec<()>, _>>()?;
                Ok(!freed.is_empty())
            })?;
            store.empty_wal()?;
        }
        Ok(())
    }

    fn plan_expiry(&mut self, db: &Connection, days: u32, now_ms: i64) -> Result<()> {
        let sql = "SELECT (SELECT min(id) FROM requests), (SELECT max(id) FROM requests WHERE id < ?)";
        let (Some(oldest), Some(newest)) = db.query_row(sql, [first_id(now_ms + 1)], |row| row.try_into())? else {
            return Ok(());
        };
        let cutoff_ms = time_of(newest) - i64::from(days) * 24 * HOUR_MS;
        if time_of(oldest) < cutoff_ms {
            self.requests_before = Some(first_id(cutoff_ms));
        }
        // This scans the whole table, so it waits until there is an hour's worth to find.
        if cutoff_ms - self.urls_expired_before_ms.min(time_of(oldest)) >= HOUR_MS {
            let sql = "SELECT url_key, last_tick FROM url_features WHERE last_seen_ms < ? LIMIT ?";
            let mut statement = db.prepare(sql)?;
            let urls = statement.query_map([cutoff_ms, MAX_DOOMED as i64], |row| row.try_into())?;
            self.urls = urls.collect::<Result<_, _>>()?;
            self.idle_before_ms = Some(cutoff_ms);
            if (self.urls.len() as u64) < MAX_DOOMED {
                self.urls_expired_before_ms = cutoff_ms;
            }
        }
        Ok(())
    }
}

/// The bytes in the file, and those of them in use.
fn sizes(db: &Connection) -> Result<(u64, u64)> {
    let sql =
        "SELECT page_count, freelist_count, page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
    let (pages, free, page_size): (u32, u32, u32) = db.query_row(sql, [], |row| row.try_into())?;
    Ok((u64::from(pages) * u64::from(page_size), u64::from(pages.saturating_sub(free)) * u64::from(page_size)))
}

/// The first id of the millisecond after that of the `count`th oldest request.
fn id_after(db: &Connection, count: u64) -> Result<Option<i64>> {
    let sql = "SELECT id FROM requests ORDER BY id LIMIT 1 OFFSET ?";
    let id = db.query_row(sql, [count.saturating_sub(1) as i64], |row| row.get(0)).optional()?;
    Ok(id.map(|id| first_id(time_of(id)) + IDS_PER_MS))
}

/// The `excess` URLs that are least likely to return, and up to `spare` more that were seen once.
/// Those seen once go first, so a flood of new URLs displaces only its own kind.
fn coldest_urls(db: &Connection, tick: u64, excess: u64, spare: u64) -> Result<Vec<(i64, i64)>> {
    let mut statement = db.prepare(
        "SELECT url_key, last_tick, requests > 1 AS returned FROM url_features
         ORDER BY returned, (? - last_tick) / requests DESC LIMIT ?",
    )?;
    let mut rows = statement.query([tick as i64, (excess + spare).min(MAX_DOOMED) as i64])?;
    let mut urls = Vec::new();
    while let Some(row) = rows.next()? {
        if urls.len() as u64 >= excess && row.get(2)? {
            break;
        }
        urls.push((row.get(0)?, row.get(1)?));
    }
    urls.sort_unstable();
    Ok(urls)
}

/// Returns whether that was the last of them.
fn delete_requests(db: &Connection, before: i64) -> Result<bool> {
    let until = id_after(db, REQUESTS_PER_STEP.into())?.map_or(before, |id| id.min(before));
    db.execute(
        "UPDATE hourly_totals SET expired_requests = expired_requests + gone
         FROM (SELECT id / ?2 / ?3 * ?3 AS hour, count(*) AS gone FROM requests WHERE id < ?1 GROUP BY hour)
         WHERE hour_start_ms = hour",
        [until, IDS_PER_MS, HOUR_MS],
    )?;
    db.execute("DELETE FROM requests WHERE id < ?", [until])?;
    db.execute("UPDATE state SET expired_until_id = max(expired_until_id, ?)", [until - 1])?;
    Ok(until == before)
}

fn delete_urls(db: &Connection, urls: &[(i64, i64)]) -> Result<()> {
    let mut deleted = 0;
    for &(key, tick) in urls {
        if db.prepare_cached("DELETE FROM url_features WHERE url_key = ? AND last_tick = ?")?.execute([key, tick])? > 0
        {
            db.prepare_cached("DELETE FROM url_scores WHERE url_key = ?")?.execute([key])?;
            deleted += 1;
        }
    }
    db.execute("UPDATE state SET urls = urls - ?", [deleted])?;
    Ok(())
}
