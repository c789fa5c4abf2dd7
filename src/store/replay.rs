//! Reads the stored requests back, in time order.

use std::cell::OnceCell;

use anyhow::Result;
use rusqlite::{Connection, Row};

use super::Store;
use super::fleet::Record;
use super::outcome::OutcomeRow;
use super::request_row::RequestRow;
use super::state::State;
use crate::features::Access;
use crate::log::Request;

/// Rows read from one snapshot. A replay that held a single one would keep the WAL from being emptied.
const PAGE: usize = 1 << 17;

impl Store {
    /// Every cacheable request.
    pub fn replay(&self, mut each: impl FnMut(&Access)) -> Result<()> {
        self.scan_in_pages(CACHEABLE, 0, |outcome, row| {
            each(&Record::read(row, outcome)?.access());
            Ok(())
        })
    }

    /// Every request, with its `Access` if it is cacheable.
    ///
    /// The client is a hash in hexadecimal. A URL that the limits have since pushed out of
    /// `url_features` reads as `/forgotten/` and its key.
    pub fn replay_all(&self, each: impl FnMut(&Request<'_>, Option<&Access>)) -> Result<()> {
        self.replay_from(0, each)
    }

    /// The same for the latest so many.
    pub fn replay_latest(&self, count: u64, each: impl FnMut(&Request<'_>, Option<&Access>)) -> Result<()> {
        let sql = "SELECT coalesce((SELECT id FROM requests ORDER BY id DESC LIMIT 1 OFFSET ?), 0)";
        self.replay_from(self.read(|db| Ok(db.query_row(sql, [count as i64], |row| row.get(0))?))?, each)
    }

    fn replay_from(&self, first_id: i64, mut each: impl FnMut(&Request<'_>, Option<&Access>)) -> Result<()> {
        self.scan_in_pages(WITH_URLS, first_id, |outcome, row| {
            let (record, forgotten) = (Record::read(row, outcome)?, OnceCell::new());
            let url = row.get_ref(10)?.as_str_or_null().map_err(rusqlite::Error::from)?;
            let url = url.unwrap_or_else(|| forgotten.get_or_init(|| record.forgotten_url()));
            let (request, access) = Record { url, ..record }.replay();
            each(&Request { client: &format!("{:08x}", record.client), ..request }, access.as_ref());
            Ok(())
        })
    }

    /// How many requests are stored, cacheable or not.
    pub fn request_count(&self) -> Result<u64> {
        self.read(request_count)
    }

    fn scan_in_pages(
        &self,
        source: &str,
        first_id: i64,
        mut each: impl FnMut(&OutcomeRow, &Row<'_>) -> Result<()>,
    ) -> Result<()> {
        // Without an end fixed now, a busy daemon could keep a replay going for ever.
        let last = self.read(State::read)?.newest_id;
        let mut next = Some(first_id);
        while let Some(first) = next {
            next = self.read(|db| scan_rows(db, source, [first, last], PAGE, &mut each))?;
        }
        Ok(())
    }
}

pub fn request_count(db: &Connection) -> Result<u64> {
    let sql = "SELECT total(requests - expired_requests) FROM hourly_totals";
    Ok(db.query_row(sql, [], |row| row.get::<_, f64>(0))? as u64)
}

pub const CACHEABLE: &str = "FROM requests WHERE place IS NOT NULL AND";
const WITH_URLS: &str = ", coalesce(uncacheable_url, (SELECT url FROM url_features WHERE url_key = requests.url_key))
                         FROM requests WHERE";

/// Reads up to `limit` rows within a range of ids. Returns the id to go on from, if there are more.
pub fn scan(
    db: &Connection,
    source: &str,
    ids: [i64; 2],
    limit: usize,
    mut each: impl FnMut(&RequestRow, &OutcomeRow, &Row<'_>) -> Result<()>,
) -> Result<Option<i64>> {
    scan_rows(db, source, ids, limit, |outcome, row| each(&RequestRow::read(row, row.get(1)?, outcome)?, outcome, row))
}

/// The same, leaving it to `each` to read the row.
pub fn scan_rows(
    db: &Connection,
    source: &str,
    ids: [i64; 2],
    limit: usize,
    mut each: impl FnMut(&OutcomeRow, &Row<'_>) -> Result<()>,
) -> Result<Option<i64>> {
    let outcomes = OutcomeRow::load_all(db)?;
    let (columns, late) = (RequestRow::COLUMNS, RequestRow::LATE_COLUMN);
    let sql = format!("SELECT {columns}, {late} {source} id BETWEEN ? AND ? ORDER BY id");
    let mut statement = db.prepare_cached(&sql)?;
    let mut rows = statement.query(ids)?;
    for _ in 0..limit {
        let Some(row) = rows.next()? else { return Ok(None) };
        each(outcomes.get(&row.get::<_, i64>(1)?).ok_or(rusqlite::Error::QueryReturnedNoRows)?, row)?;
    }
    Ok(rows.next()?.map(|row| row.get(0)).transpose()?)
}
