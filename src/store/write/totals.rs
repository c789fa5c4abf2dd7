//! Sums for each host and each hour, gathered in memory and then added to the tables.

use anyhow::Result;
use rusqlite::Connection;

use crate::features::KeyMap;
use crate::store::bulk::{self, Binder};
use crate::store::request_row::RequestRow;

pub const HOUR_MS: i64 = 3_600_000;
/// Hosts and hours that are kept in memory at once.
const MAX_ENTRIES: usize = 1 << 18;

const SUMS: [&str; 7] =
    ["requests", "cacheable_requests", "hits", "bytes", "cacheable_bytes", "hit_bytes", "elapsed_ms"];

/// In the order of `SUMS`.
#[derive(Clone, Copy, Default)]
struct Sums([i64; SUMS.len()]);

impl Sums {
    fn of(request: &RequestRow, cacheable: bool) -> Self {
        let (cacheable, hit, bytes) = (i64::from(cacheable), i64::from(request.access.hit), request.access.sent as i64);
        Self([1, cacheable, hit, bytes, bytes * cacheable, bytes * hit, request.access.elapsed_ms.into()])
    }

    fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, more)| *sum = sum.saturating_add(more));
    }

    fn bind(&self, row: &mut Binder<'_, '_>) -> rusqlite::Result<()> {
        self.0.iter().try_for_each(|sum| row.push(sum))
    }
}

struct Host {
    sums: Sums,
    first_ms: i64,
    last_ms: i64,
}

#[derive(Default)]
pub struct Totals {
    hosts: KeyMap<String, Host>,
    hours: KeyMap<i64, Sums>,
}

pub fn hour_of(time_ms: i64) -> i64 {
    time_ms - time_ms % HOUR_MS
}

impl Totals {
    pub fn is_full(&self) -> bool {
        self.hosts.len() + self.hours.len() >= MAX_ENTRIES
    }

    pub fn add(&mut self, request: &RequestRow, host: &str, cacheable: bool) {
        // No name in the DNS is longer.
        let host = if host.len() <= 255 { host } else { "" };
        let (sums, time_ms) = (Sums::of(request, cacheable), request.access.time_ms);
        self.hours.entry(hour_of(time_ms)).or_default().add(&sums);
        let unseen = || Host { sums: Sums::default(), first_ms: time_ms, last_ms: time_ms };
        let host = self.hosts.entry_ref(host).or_insert_with(unseen);
        host.sums.add(&sums);
        (host.first_ms, host.last_ms) = (host.first_ms.min(time_ms), host.last_ms.max(time_ms));
    }

    pub fn flush(&mut self, db: &Connection) -> Result<()> {
        let sums = SUMS.join(", ");
        let add_sums = SUMS.map(|sum| format!("{sum} = {sum} + excluded.{sum}")).join(", ");

        let hours: Vec<_> = self.hours.drain().collect();
        let (columns, merge) = (format!("hour_start_ms, {sums}"), format!("ON CONFLICT DO UPDATE SET {add_sums}"));
        bulk::insert(db, ["INSERT OR FAIL INTO hourly_totals", &columns, &merge], &hours, |row, (hour, sums)| {
            row.push(hour)?;
            sums.bind(row)
        })?;

        let mut hosts: Vec<_> = self.hosts.drain().collect();
        hosts.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        let columns = format!("host, first_seen_ms, last_seen_ms, {sums}");
        let merge = format!(
            "{merge}, first_seen_ms = min(first_seen_ms, excluded.first_seen_ms),
             last_seen_ms = max(last_seen_ms, excluded.last_seen_ms)"
        );
        Ok(bulk::insert(db, ["INSERT OR FAIL INTO hosts", &columns, &merge], &hosts, |row, (name, host)| {
            row.push(name)?;
            row.push(host.first_ms)?;
            row.push(host.last_ms)?;
            host.sums.bind(row)
        })?)
    }
}
