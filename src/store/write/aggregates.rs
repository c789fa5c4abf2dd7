//! Keeps the tables that sum up `requests` in step with it.

use anyhow::Result;
use rusqlite::Connection;

use super::batch::{Batch, Fate};
use super::totals::Totals;
use super::url_cache::{BYTES_PER_URL, UrlCache};
use crate::features::Window;
use crate::log::split_url;
use crate::store::replay::{self, CACHEABLE};
use crate::store::state::State;

/// Lives for one transaction.
pub struct Aggregates {
    urls: UrlCache,
    totals: Totals,
    tick: u64,
    memory: usize,
    /// Whether `url_features` is empty, so that a URL missing from memory must be new.
    knows_all: bool,
}

impl Aggregates {
    pub fn new(state: &State, window: Window, memory: usize) -> Self {
        let (urls, totals) = (UrlCache::new(window), Totals::default());
        Self { urls, totals, tick: state.tick, memory, knows_all: state.urls == 0 }
    }

    /// Makes room for these batches, and loads what they will change.
    pub fn prepare(&mut self, db: &Connection, batches: &[Batch]) -> Result<()> {
        if self.totals.is_full() {
            self.totals.flush(db)?;
        }
        if self.urls.is_over(self.memory) {
            self.urls.flush(db)?;
            self.knows_all = false;
        }
        if !self.knows_all {
            self.urls.fetch(db, batches.iter().flat_map(Batch::stored_cacheable).map(|request| &request.row.access))?;
        }
        Ok(())
    }

    pub fn add(&mut self, db: &Connection, batch: &Batch) -> Result<()> {
        self.prepare(db, std::slice::from_ref(batch))?;
        self.sum_up(batch);
        Ok(())
    }

    /// For a batch that has been prepared for.
    pub fn sum_up(&mut self, batch: &Batch) {
        let types: Vec<_> = batch.outcomes.iter().map(|outcome| self.urls.type_id(&outcome.content_type)).collect();
        for request in batch.requests.iter().filter(|request| request.fate == Fate::New) {
            self.totals.add(&request.row, split_url(batch.url(request)).0, batch.is_cacheable(request));
        }
        let requests: Vec<_> =
            batch.stored_cacheable().map(|request| (&request.row.access, batch.url(request))).collect();
        let positions = self.urls.positions(&requests);
        for (request, position) in batch.stored_cacheable().zip(positions) {
            let is_new = request.fate == Fate::New;
            // A restored request only brings back its URL's row, for `rebuild` to fill in.
            if is_new || self.urls.is_unseen(position) {
                self.tick += u64::from(is_new);
                self.urls.end_visit(&request.row.access, Some(position));
                self.urls.record(position, &request.row, types[request.outcome], self.tick);
            }
        }
    }

    pub fn finish(mut self, db: &Connection) -> Result<()> {
        self.urls.flush(db)?;
        self.totals.flush(db)?;
        db.prepare_cached("UPDATE state SET tick = ?")?.execute([self.tick as i64])?;
        Ok(())
    }
}

/// Works out every URL's history again from the stored requests. Gaps and ticks depend on order, so
/// this must follow the adding of requests older than some already stored.
///
/// If the URLs do not fit in `memory`, each pass over the requests takes a share of them.
pub fn rebuild(db: &Connection, window: Window, memory: usize) -> Result<()> {
    let sql = "SELECT (SELECT count(*) FROM requests WHERE place IS NOT NULL),
                      (SELECT total(octet_length(url)) FROM url_features)";
    let (stored, text): (i64, f64) = db.query_row(sql, [], |row| row.try_into())?;
    let state = State::read(db)?;
    let needed = state.urls * BYTES_PER_URL as u64 + text as u64;
    let passes = needed / memory.clamp(1, u32::MAX as usize / 2) as u64 + 1;
    for pass in 0..passes {
        let mut urls = UrlCache::new(window);
        let mut tick = state.tick.saturating_sub(stored as u64);
        replay::scan(db, CACHEABLE, [0, i64::MAX], usize::MAX, |request, outcome, _| {
            tick += 1;
            let position = (request.access.url.0 as u64 % passes == pass).then(|| urls.position(&request.access, ""));
            urls.end_visit(&request.access, position);
            if let Some(position) = position {
                let content_type = urls.type_id(&outcome.content_type);
                urls.record(position, request, content_type, tick);
            }
            Ok(())
        })?;
        urls.merge_with_stored(db)?;
        urls.flush(db)?;
        db.execute("UPDATE state SET tick = ?", [tick as i64])?;
    }
    Ok(())
}
