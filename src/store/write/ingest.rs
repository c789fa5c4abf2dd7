//! Stores whole logs in one transaction.
//!
//! The caller's thread parses, a second inserts a stretch of batches, and a third sums up the stretch before.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread;

use anyhow::{Result, anyhow};
use rusqlite::Connection;

use super::aggregates::{self, Aggregates};
use super::append::{Appender, Reader};
use super::{Added, Batch};
use crate::features::Window;
use crate::log::{self, Request};
use crate::store::state::State;
use crate::store::{Bookmark, Store};
use crate::threads::result_of;

/// Batches that may wait between the two threads.
const QUEUE: usize = 8;
/// The URLs of a stretch are looked up in the table's order, so a long one reads each page once for many of them.
const STRETCH_BYTES: usize = 64 << 20;
const LINES_BETWEEN_REPORTS: usize = 1 << 15;

#[derive(Clone, Copy, Debug)]
pub struct IngestOptions {
    pub window: Window,
    /// Past this many bytes, URLs are written out and looked up again as needed.
    pub memory: usize,
}

impl Store {
    /// Stores all that `logs` holds, or on failure nothing. `progress` is told the bytes read and their total.
    pub fn ingest(
        &mut self,
        logs: &mut log::Reader,
        options: IngestOptions,
        progress: impl FnMut(u64, u64),
    ) -> Result<Added> {
        let batch = Batch::new(self.client_salt);
        self.write(|db| pipeline(db, logs, options, batch, progress))
    }
}

fn pipeline(
    db: &mut Connection,
    logs: &mut log::Reader,
    options: IngestOptions,
    batch: Batch,
    progress: impl FnMut(u64, u64),
) -> Result<Added> {
    let state = State::read(db)?;
    let mut appender = Appender::new(db, Reader::Ingest, &state)?;
    let mut aggregates = Aggregates::new(&state, options.window, options.memory);
    thread::scope(|scope| {
        let (parsed, batches) = sync_channel::<Batch>(QUEUE);
        let (db, appender, aggregates) = (&mut *db, &mut appender, &mut aggregates);
        let stretch_bytes = STRETCH_BYTES.min(options.memory / 16);
        let storing = scope.spawn(move || store_all(db, appender, aggregates, batches, stretch_bytes));
        let parsing = parse_all(logs, batch, parsed, progress);
        // A failure to store stops the parsing, so it has the cause.
        result_of(storing.join()).and(parsing)
    })?;
    if all_unknown(db, logs.fingerprints())?
        && let Some(mut twins) = appender.take_back_lone_match()
    {
        appender.append(db, &mut twins)?;
        aggregates.add(db, &twins)?;
    }
    aggregates.finish(db)?;
    if !appender.in_order {
        aggregates::rebuild(db, options.window, options.memory)?;
    }
    Ok(appender.added)
}

fn store_all(
    db: &Connection,
    appender: &mut Appender,
    aggregates: &mut Aggregates,
    batches: Receiver<Batch>,
    stretch_bytes: usize,
) -> Result<()> {
    let mut stretch: Vec<Batch> = Vec::new();
    loop {
        let inserted = std::mem::take(&mut stretch);
        thread::scope(|scope| {
            scope.spawn(|| inserted.into_iter().for_each(|batch| aggregates.sum_up(&batch)));
            let mut bytes = 0;
            while bytes <= stretch_bytes
                && let Ok(mut batch) = batches.recv()
            {
                appender.append(db, &mut batch)?;
                bytes += batch.memory();
                stretch.push(batch);
            }
            anyhow::Ok(())
        })?;
        if stretch.is_empty() {
            return Ok(());
        }
        aggregates.prepare(db, &stretch)?;
    }
}

/// Whether no file that begins as one of these does was read before. Remembers them for next time.
fn all_unknown(db: &Connection, mut fingerprints: Vec<u64>) -> Result<bool> {
    fingerprints.sort_unstable();
    fingerprints.dedup();
    let followed = Bookmark::read(db)?.checkpoints;
    let mut unknown = !fingerprints.is_empty() && !followed.iter().any(|file| fingerprints.contains(&file.fingerprint));
    for fingerprint in fingerprints {
        unknown &= db.execute("INSERT OR IGNORE INTO ingested_logs VALUES (?)", [fingerprint as i64])? > 0;
    }
    Ok(unknown)
}

fn parse_all(
    logs: &mut log::Reader,
    mut batch: Batch,
    next: SyncSender<Batch>,
    mut progress: impl FnMut(u64, u64),
) -> Result<()> {
    let send = |batch| next.send(batch).map_err(|_| anyhow!("the database stopped taking requests"));
    let mut take = |request: &Request<'_>| {
        batch.push(request);
        if batch.is_full() { send(batch.take_settled()) } else { Ok(()) }
    };
    while logs.poll(LINES_BETWEEN_REPORTS, &mut take)? > 0 {
        let (done, total) = logs.progress();
        progress(done, total);
    }
    batch.sort();
    send(batch)
}
