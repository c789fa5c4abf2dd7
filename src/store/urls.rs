//! Reads what is known of URLs.

use std::sync::mpsc::sync_channel;
use std::thread;

use anyhow::Result;

use super::state::State;
use super::url_row::{HISTORY_COLUMNS, read_history};
use super::{Bookmark, Store};
use crate::features::History;
use crate::log::Checkpoint;

/// Histories that are handed to the other thread at once.
const CHUNK: usize = 1024;

impl Store {
    /// Hands over every URL's history, and returns how far the logs had been read at that moment.
    /// `each` runs on a thread of its own, beside the reading.
    pub fn load_histories(&self, mut each: impl FnMut(History) + Send) -> Result<Vec<Checkpoint>> {
        self.read(|db| {
            let checkpoints = Bookmark::read(db)?.checkpoints;
            let mut statement = db.prepare(&format!("SELECT {HISTORY_COLUMNS} FROM url_features"))?;
            let mut histories = statement.query_map([], read_history)?;
            thread::scope(|scope| {
                let (read, chunks) = sync_channel::<Vec<History>>(8);
                scope.spawn(|| chunks.into_iter().flatten().for_each(&mut each));
                loop {
                    let chunk: Vec<_> = histories.by_ref().take(CHUNK).collect::<Result<_, _>>()?;
                    if chunk.is_empty() || read.send(chunk).is_err() {
                        return Ok(checkpoints);
                    }
                }
            })
        })
    }

    pub fn url_count(&self) -> Result<u64> {
        self.read(|db| Ok(State::read(db)?.urls))
    }
}
