//! Reads what is known of URLs.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread;

use anyhow::Result;
use rusqlite::functions::{Aggregate, Context, FunctionFlags};
use rusqlite::types::Null;

use super::state::State;
use super::url_row::{HISTORY_COLUMNS, read_history};
use super::{Bookmark, Store};
use crate::features::History;
use crate::log::Checkpoint;

/// Histories that are handed to the other thread at once.
const CHUNK: usize = 1024;

/// Sends the rows on in chunks. A function gets at their values in far fewer calls than a query's reader does.
///
/// The connection keeps it, so the channel stays open, and `None` marks the end.
struct HandOver(SyncSender<Option<Vec<History>>>);

impl HandOver {
    fn send(&self, chunk: Vec<History>) -> rusqlite::Result<()> {
        self.0.send(Some(chunk)).map_err(|_| rusqlite::Error::UserFunctionError("the loading has stopped".into()))
    }
}

impl Aggregate<Vec<History>, Null> for HandOver {
    fn init(&self, _: &mut Context<'_>) -> rusqlite::Result<Vec<History>> {
        Ok(Vec::new())
    }

    fn step(&self, row: &mut Context<'_>, chunk: &mut Vec<History>) -> rusqlite::Result<()> {
        chunk.push(read_history(row)?);
        if chunk.len() < CHUNK { Ok(()) } else { self.send(std::mem::replace(chunk, Vec::with_capacity(CHUNK))) }
    }

    fn finalize(&self, _: &mut Context<'_>, rest: Option<Vec<History>>) -> rusqlite::Result<Null> {
        self.send(rest.unwrap_or_default()).map(|()| Null)
    }
}

impl Store {
    /// Hands over every URL's history, and returns how far the logs had been read at that moment.
    /// `each` runs on a thread of its own, beside the reading.
    pub fn load_histories(&self, mut each: impl FnMut(History) + Send) -> Result<Vec<Checkpoint>> {
        self.read(|db| {
            let checkpoints = Bookmark::read(db)?.checkpoints;
            let (read, chunks) = sync_channel(8);
            db.create_aggregate_function("hand_over", -1, FunctionFlags::SQLITE_DIRECTONLY, HandOver(read.clone()))?;
            thread::scope(|scope| {
                scope.spawn(|| chunks.into_iter().map_while(|chunk| chunk).flatten().for_each(&mut each));
                let done =
                    db.query_row(&format!("SELECT hand_over({HISTORY_COLUMNS}) FROM url_features"), [], |_| Ok(()));
                let _ = read.send(None);
                done
            })?;
            Ok(checkpoints)
        })
    }

    pub fn url_count(&self) -> Result<u64> {
        self.read(|db| Ok(State::read(db)?.urls))
    }
}
