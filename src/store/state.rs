//! The one row of the `state` table.

use anyhow::Result;
use rusqlite::Connection;

pub struct State {
    /// Cacheable requests ever recorded.
    pub tick: u64,
    /// Rows in `url_features`, which take seconds to count.
    pub urls: u64,
    /// Requests up to this id may have been deleted by retention.
    pub expired_until_id: i64,
    /// Zero while there are no requests.
    pub newest_id: i64,
}

impl State {
    pub fn read(db: &Connection) -> Result<Self> {
        let sql = "SELECT tick, urls, expired_until_id, (SELECT coalesce(max(id), 0) FROM requests) FROM state";
        let (tick, urls, expired_until_id, newest_id): (i64, i64, i64, i64) =
            db.prepare_cached(sql)?.query_row([], |row| row.try_into())?;
        Ok(Self { tick: tick as u64, urls: urls.max(0) as u64, expired_until_id, newest_id })
    }
}
