//! The URLs of the requests that are about to be read.
//!
//! Looked up one by one, each costs a page of `url_features`, which is more than all the rest of its row.

use std::ops::Range;

use anyhow::Result;
use rusqlite::Connection;

use crate::features::KeyMap;
use crate::store::bulk;

const REQUESTS: i64 = 1 << 18;
const MAX_TEXT_BYTES: usize = 16 << 20;

#[derive(Default)]
pub struct UrlLookahead {
    ids: Range<i64>,
    places: KeyMap<i64, Range<u32>>,
    text: String,
}

impl UrlLookahead {
    /// Reads on from this request, unless it is among those read last.
    pub(super) fn reach(&mut self, db: &Connection, id: i64) -> Result<()> {
        if self.ids.contains(&id) {
            return Ok(());
        }
        *self = Self::default();
        let sql = "SELECT id, url_key FROM requests WHERE id >= ? ORDER BY id LIMIT ?";
        let (mut statement, mut keys) = (db.prepare_cached(sql)?, Vec::new());
        let mut rows = statement.query([id, REQUESTS])?;
        while let Some(row) = rows.next()? {
            self.ids = id..row.get::<_, i64>(0)?.saturating_add(1);
            keys.push(row.get(1)?);
        }
        keys.sort_unstable();
        keys.dedup();
        self.places.reserve(keys.len());
        Ok(bulk::look_up_urls(db, "url_key, url", &keys, |row| {
            let (url, start) = (row.get_ref(1)?.as_str()?, self.text.len());
            if start + url.len() <= MAX_TEXT_BYTES {
                self.text.push_str(url);
                self.places.insert(row.get(0)?, start as u32..self.text.len() as u32);
            }
            Ok(())
        })?)
    }

    /// `None` proves nothing: there may have been no room, or the request may have been recorded since.
    pub(super) fn get(&self, url_key: i64) -> Option<&str> {
        self.places.get(&url_key).map(|place| &self.text[place.start as usize..place.end as usize])
    }
}
