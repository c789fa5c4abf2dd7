//! Reads what is known of URLs.

use anyhow::Result;

use super::state::State;
use super::url_row::{HISTORY_COLUMNS, read_history};
use super::{Bookmark, Store};
use crate::features::History;
use crate::log::Checkpoint;

impl Store {
    /// Hands over every URL's history, and returns how far the logs had been read at that moment.
    pub fn load_histories(&self, mut each: impl FnMut(History)) -> Result<Vec<Checkpoint>> {
        self.read(|db| {
            let checkpoints = Bookmark::read(db)?.checkpoints;
            let mut statement = db.prepare(&format!("SELECT {HISTORY_COLUMNS} FROM url_features"))?;
            let mut rows = statement.query([])?;
            while let Some(row) = rows.next()? {
                each(read_history(row)?);
            }
            Ok(checkpoints)
        })
    }

    pub fn url_count(&self) -> Result<u64> {
        self.read(|db| Ok(State::read(db)?.urls))
    }
}
