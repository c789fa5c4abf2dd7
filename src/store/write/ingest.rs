//! Stores whole logs in one transaction.
//!
//! Batches pass through three threads: the caller's parses, the next inserts the requests, and the
//! last sums them up. That one needs the connection only for URLs that are not in its memory.

use std::fs::File;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, ScopedJoinHandle};
use std::time::Duration;

use anyhow::{Result, anyhow};
use rusqlite::Connection;

use super::append::{Appender, Reader};
use super::tally::{self, Tally};
use super::write_behind::while_writing_behind;
use super::{Added, Batch};
use crate::features::Window;
use crate::log::{self, Request};
use crate::store::open::use_wal;
use crate::store::state::State;
use crate::store::{Bookmark, Store};

/// Batches that may wait between two threads.
const QUEUE: usize = 8;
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
        // A WAL would take every page twice, while a rollback journal takes none that is new. The
        // change is refused if anyone else has the database open, and then nothing is lost but time.
        let is_new = self.read(State::read)?.newest_id == 0;
        let without_wal = is_new && self.db.pragma_update(None, "journal_mode", "DELETE").is_ok();
        let batch = Batch::new(self.client_salt);
        if !without_wal {
            return self.write(|db| pipeline(db, logs, options, batch, progress));
        }
        // Closing the file drops SQLite's locks on it, so it stays open until the transaction is over.
        let file = File::open(&self.path)?;
        let result = while_writing_behind(&file, || self.write(|db| pipeline(db, logs, options, batch, progress)));
        drop(file);
        // On failure, whoever opens the database next tries again.
        let _ = use_wal(&self.db, Duration::from_secs(1));
        result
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
    let mut tally = Tally::new(&state, options.window, options.memory);
    let shared = Shared(Mutex::new(&mut *db));
    thread::scope(|scope| {
        let (to_appender, parsed) = sync_channel(QUEUE);
        let (to_tally, appended) = sync_channel(QUEUE);
        let appending = scope.spawn(|| append_all(&mut appender, &shared, parsed, to_tally));
        let tallying = scope.spawn(|| tally_all(&mut tally, &shared, appended));
        let parsing = parse_all(logs, batch, to_appender, progress);
        // A stage that fails stops those before it, so the last has the cause.
        join(tallying).and(join(appending)).and(parsing)
    })?;
    appender.settle(db)?;
    if all_unknown(db, logs.fingerprints())?
        && let Some(mut twins) = appender.take_back_lone_match()
    {
        appender.append(db, &mut twins)?;
        tally.prepare(db, &twins)?;
        tally.add(&twins);
    }
    tally.finish(db)?;
    if !appender.in_order {
        tally::rebuild(db, options.window, options.memory)?;
    }
    Ok(appender.added)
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

struct Shared<'a>(Mutex<&'a mut Connection>);

impl<'a> Shared<'a> {
    /// `None` once the other thread's error has made SQLite roll back. A write now would be committed alone.
    fn lock(&self) -> Option<MutexGuard<'_, &'a mut Connection>> {
        Some(self.0.lock().unwrap_or_else(PoisonError::into_inner)).filter(|db| !db.is_autocommit())
    }
}

fn append_all(
    appender: &mut Appender,
    db: &Shared<'_>,
    batches: Receiver<Batch>,
    next: SyncSender<Batch>,
) -> Result<()> {
    for mut batch in batches {
        let Some(db) = db.lock() else { break };
        appender.append(&db, &mut batch)?;
        drop(db);
        if next.send(batch).is_err() {
            break;
        }
    }
    Ok(())
}

fn tally_all(tally: &mut Tally, db: &Shared<'_>, batches: Receiver<Batch>) -> Result<()> {
    for batch in batches {
        if tally.needs_database() {
            let Some(db) = db.lock() else { break };
            tally.prepare(&db, &batch)?;
        }
        tally.add(&batch);
    }
    Ok(())
}

fn join(thread: ScopedJoinHandle<'_, Result<()>>) -> Result<()> {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
