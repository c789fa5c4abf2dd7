//! Requests into the database: whole logs for `ingest`, and a moment's lines for the daemon.

mod aggregates;
mod append;
mod batch;
mod ingest;
mod totals;
mod url_cache;
mod url_entries;

use anyhow::Result;

pub use batch::Batch;
pub use ingest::IngestOptions;
pub use totals::HOUR_MS;

use self::aggregates::Aggregates;
use self::append::{Appender, Reader};
use super::state::State;
use super::{Bookmark, Store};
use crate::features::Window;
use crate::log::Checkpoint;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Added {
    pub requests: u64,
    /// How many of `requests` were cacheable.
    pub cacheable: u64,
    /// Lines whose request was stored already.
    pub duplicates: u64,
}

impl Store {
    /// Stores the lines that follow `bookmark` together with the checkpoints that cover them, and
    /// moves `bookmark` on. After an error, the same call can be made again.
    ///
    /// Stores nothing and returns false if the database is not at `bookmark`, as after a backup was
    /// restored into it.
    pub fn record(
        &mut self,
        batch: &mut Batch,
        bookmark: &mut Bookmark,
        reached: &[Checkpoint],
        window: Window,
    ) -> Result<bool> {
        batch.sort();
        batch.requests.iter_mut().for_each(|request| request.fate = batch::Fate::New);
        let moved = self.write(|db| {
            let Some(moved) = bookmark.advance(db, reached)? else { return Ok(None) };
            let state = State::read(db)?;
            Appender::new(db, Reader::Daemon, &state)?.append(db, batch)?;
            let mut aggregates = Aggregates::new(&state, window, usize::MAX);
            aggregates.add(db, batch)?;
            aggregates.finish(db)?;
            Ok(Some(moved))
        })?;
        Ok(moved.map(|moved| *bookmark = moved).is_some())
    }
}
