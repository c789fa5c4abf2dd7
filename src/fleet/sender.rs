//! Copies to the fleet the requests that it lacks.
//!
//! Nothing is noted in SQLite: a new sender asks ClickHouse how far this proxy has got. Only an insert that was
//! still under way then can be sent twice, and the table's key makes the two copies one row.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread;

use anyhow::{Context, Result};
use hashbrown::HashSet;

use super::backlog::{Cursor, Gap, Mark};
use super::hours::HourlyFigures;
use super::rows::{Rows, hour_of, literal};
use super::{Fleet, requests};
use crate::store::Store;
use crate::store::fleet::{Hour, Record, UrlLookahead};
use crate::threads::result_of;

/// Read from one snapshot. None is held while ClickHouse is waited for.
const PAGE: usize = 1 << 14;
/// Compared with the fleet by one query.
const COMPARED_PAGE: usize = 1 << 16;
/// ClickHouse likes few large inserts, and refuses one that has over 100 partitions.
const BATCH_BYTES: usize = 8 << 20;
const BATCH_DAYS: i64 = 32;
/// Batches that wait, so that ClickHouse has work while URLs are looked up.
const QUEUE: usize = 2;
const DAY_MS: i64 = 86_400_000;

pub struct Sender {
    fleet: Fleet,
    proxy: String,
    cursor: Cursor,
    figures: HourlyFigures,
    urls: UrlLookahead,
}

/// Fills one batch while the one before is being inserted.
struct Outbox {
    rows: Rows,
    first_ms: i64,
    requests: u64,
    full: SyncSender<Rows>,
}

impl Outbox {
    fn flush(&mut self) -> Result<()> {
        self.full.send(std::mem::take(&mut self.rows)).ok().context("the inserts have stopped")
    }
}

impl Sender {
    /// Makes the tables if need be, and finds out what they have of the hours in `store`.
    pub fn connect(fleet: Fleet, proxy: &str, store: &Store) -> Result<Self> {
        fleet.prepare()?;
        let oldest = store.hours()?.into_iter().find(|hour| hour.last_id.is_some());
        let sql = format!(
            "SELECT min(time_ms), count(), max(toInt64(time_ms * {ids_per_ms} + sequence)) FROM {} FINAL
             WHERE proxy = {} AND hour >= toDateTime({}) GROUP BY intDiv(time_ms, 3600000)",
            fleet.table("requests"),
            literal(proxy),
            hour_of(oldest.map_or(i64::MAX, |hour| hour.start_ms)),
            ids_per_ms = Record::id_of(1, 0),
        );
        let mut cursor = Cursor::default();
        fleet.select(&sql, |row| {
            let first_ms: i64 = row.get()?;
            cursor.mark(first_ms / 3_600_000 * 3_600_000, Mark { requests: row.get()?, last_id: row.get()? });
            Ok(())
        })?;
        Ok(Self {
            fleet,
            proxy: proxy.into(),
            cursor,
            figures: HourlyFigures::default(),
            urls: UrlLookahead::default(),
        })
    }

    pub fn fleet(&self) -> &Fleet {
        &self.fleet
    }

    /// Sends all that `store` has now, and returns how many requests that took. `progress` is told those done
    /// and their number, and can stop the work. A sender that fails is gone, since it cannot know what arrived.
    pub fn send(mut self, store: &Store, progress: impl Fn(u64, u64) -> Result<()>) -> Result<(Self, u64)> {
        let (hours, fleet) = (store.hours()?, self.fleet.clone());
        let unsent: u64 = hours.iter().map(|hour| self.cursor.unsent(hour)).sum();
        let (full, batches) = sync_channel::<Rows>(QUEUE);
        let sent = thread::scope(|scope| {
            let insert = |rows| fleet.insert("requests", requests::WRITTEN, &rows);
            let inserts = scope.spawn(move || batches.into_iter().try_for_each(insert));
            let outbox = Outbox { rows: Rows::default(), first_ms: 0, requests: 0, full };
            let sent = self.send_hours(store, &hours, outbox, |done| progress(done, unsent.max(done)));
            result_of(inserts.join()).and(sent)
        })?;
        self.figures.send(&fleet, &self.proxy, &hours, store)?;
        Ok((self, sent))
    }

    fn send_hours(
        &mut self,
        store: &Store,
        hours: &[Hour],
        mut outbox: Outbox,
        progress: impl Fn(u64) -> Result<()>,
    ) -> Result<u64> {
        for hour in hours {
            let Some(Gap { ids, is_partly_sent }) = self.cursor.gap(hour, |ids| store.count_in(ids))? else { continue };
            let (mut next, last_id) = (Some(*ids.start()), *ids.end());
            while let Some(first) = next {
                if outbox.rows.0.len() >= BATCH_BYTES || hour.start_ms - outbox.first_ms > BATCH_DAYS * DAY_MS {
                    outbox.flush()?;
                    outbox.first_ms = hour.start_ms;
                }
                progress(outbox.requests)?;
                next = self.read_page(store, [first, last_id], is_partly_sent, &mut outbox)?;
            }
            self.cursor.mark(hour.start_ms, Mark { requests: hour.requests(), last_id });
        }
        outbox.flush().map(|()| outbox.requests)
    }

    /// Returns the id to go on from, if there are more.
    fn read_page(
        &mut self,
        store: &Store,
        [first, last]: [i64; 2],
        is_partly_sent: bool,
        outbox: &mut Outbox,
    ) -> Result<Option<i64>> {
        let after = if is_partly_sent { store.id_after(first..=last, COMPARED_PAGE)? } else { None };
        let last = after.map_or(last, |after| after - 1);
        let known = if is_partly_sent { self.known([first, last])? } else { HashSet::new() };
        let limit = if is_partly_sent { usize::MAX } else { PAGE };
        let next = store.records(first..=last, limit, &mut self.urls, |record| {
            if !known.contains(&(record.id, record.url_key)) {
                requests::write(&mut outbox.rows, &self.proxy, record);
                outbox.requests += 1;
            }
            Ok(())
        })?;
        Ok(next.or(after))
    }

    /// The id and URL of each request that the fleet has between two ids of one hour.
    fn known(&self, ids: [i64; 2]) -> Result<HashSet<(i64, i64)>> {
        let [first_ms, last_ms] = ids.map(|id| Record::split_id(id).0);
        let sql = format!(
            "SELECT time_ms, sequence, url_key FROM {}
             WHERE proxy = {} AND hour = toDateTime({}) AND time_ms BETWEEN {first_ms} AND {last_ms}",
            self.fleet.table("requests"),
            literal(&self.proxy),
            hour_of(first_ms),
        );
        let mut known = HashSet::new();
        self.fleet.select(&sql, |row| {
            known.insert((Record::id_of(row.get()?, row.get()?), row.get()?));
            Ok(())
        })?;
        Ok(known)
    }
}
