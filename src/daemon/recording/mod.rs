//! Copies the logs into the database, on a thread of its own.
//!
//! The log is the queue. When the database fails, this stalls, says so once, and catches up later.
//! The engine follows the logs separately, so no answer to Squid ever waits for this.

mod alarm;
mod clock;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;
use serde::{Deserialize, Serialize};
use tracing::subscriber::{NoSubscriber, with_default};

use self::alarm::Alarm;
use self::clock::Clock;
use crate::config::Config;
use crate::log::{Follower, Options, Summary};
use crate::store::{Batch, Bookmark, Fault, FaultKind, Limits, Store, Sweeper};
use crate::text;

/// How often the logs are read.
const POLL: Duration = Duration::from_millis(100);
/// The longest that lines gather. A large commit writes fewer pages for each line than a small one.
const MAX_COMMIT_DELAY: Duration = Duration::from_secs(10);
/// The same once the log has fallen silent.
const QUIET_COMMIT_DELAY: Duration = Duration::from_secs(1);
/// Lines gather for this many times as long as the last commit took, and planning rests likewise.
const REST: u32 = 20;
const RETRY_DELAY: Duration = Duration::from_millis(300);
/// Other writers' transactions are shorter than this, but for those of `ingest`.
const LOCK_TIMEOUT: Duration = Duration::from_millis(1500);
/// How long a daemon that is told to stop goes on catching up.
const STOP_GRACE: Duration = Duration::from_secs(1);
const MAX_BATCH_TEXT: usize = 16 << 20;
/// The empty tables alone take a good part of this.
const MIN_DB_SIZE: u64 = 1 << 20;

/// How recording is going. The counts are of what was committed since the daemon started.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Health {
    pub lines: u64,
    pub requests: u64,
    pub malformed: u64,
    /// Bytes that are in the logs and not yet in the database.
    pub lag_bytes: u64,
    /// What stalls recording now, with its cure.
    pub fault: Option<String>,
}

/// Records until `stop` is set. It warns of trouble with the database and the clock, and leaves
/// warnings about the logs and their lines to the engine's follower.
pub fn record(config: &Config, options: &Options, stop: &AtomicBool, health: &Mutex<Health>) {
    let mut recorder = Recorder::new(config, options);
    let mut alarm = Alarm::default();
    let mut deadline = None;
    loop {
        if stop.load(Ordering::Relaxed) {
            deadline.get_or_insert_with(|| Instant::now() + STOP_GRACE);
            recorder.next_commit = Instant::now();
        }
        let turn = recorder.turn();
        recorder.health.fault = alarm.update(turn.as_ref().err(), Instant::now());
        health.lock().unwrap_or_else(PoisonError::into_inner).clone_from(&recorder.health);
        match (turn, deadline) {
            (Ok(Pace::Behind), _) if deadline.is_none_or(|deadline| Instant::now() < deadline) => {}
            (_, Some(_)) => return,
            (Ok(_), None) => sleep(POLL),
            (Err(_), None) if stop.load(Ordering::Relaxed) => return,
            (Err(_), None) => sleep(RETRY_DELAY),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pace {
    CaughtUp,
    Behind,
}

struct Recorder<'a> {
    config: &'a Config,
    options: &'a Options,
    limits: Limits,
    store: Option<Store>,
    /// Outlives a fault, since it holds open the logs that rotation may delete meanwhile.
    reading: Option<Reading>,
    sweeper: Sweeper,
    next_plan: Instant,
    next_commit: Instant,
    last_news: Instant,
    has_told_of_cap: bool,
    clock: Clock,
    health: Health,
}

struct Reading {
    follower: Follower,
    bookmark: Bookmark,
    /// What was read after `bookmark`.
    batch: Batch,
    /// The follower's counts at `bookmark`.
    committed: Summary,
}

impl<'a> Recorder<'a> {
    fn new(config: &'a Config, options: &'a Options) -> Self {
        let limits = Limits {
            retention_days: config.retention_days,
            max_size: config.max_db_size.max(MIN_DB_SIZE),
            max_urls: config.max_tracked_urls as u64,
        };
        Self {
            config,
            options,
            limits,
            store: None,
            reading: None,
            sweeper: Sweeper::default(),
            next_plan: Instant::now(),
            next_commit: Instant::now(),
            last_news: Instant::now(),
            has_told_of_cap: false,
            clock: Clock::start(),
            health: Health::default(),
        }
    }

    fn turn(&mut self) -> Result<Pace> {
        let mut store = self.connect()?;
        let pace = self.work(&mut store);
        // A connection stays read-only, and keeps the damaged pages that it has read.
        let fault = pace.as_ref().err().and_then(Fault::kind_of);
        self.store = (!matches!(fault, Some(FaultKind::ReadOnly | FaultKind::Corrupt))).then_some(store);
        pace
    }

    fn connect(&mut self) -> Result<Store> {
        match self.store.take() {
            Some(store) if store.is_in_place() => return Ok(store),
            Some(store) => {
                tracing::warn!("the database {} was moved or replaced; opening it anew", self.config.db.display());
                store.abandon();
            }
            None => {}
        }
        let store = Store::open_waiting(&self.config.db, LOCK_TIMEOUT)?;
        store.commit_lazily(self.limits.wal_size())?;
        let bookmark = store.bookmark()?;
        self.reading.take_if(|reading| reading.bookmark != bookmark);
        self.sweeper = Sweeper::default();
        Ok(store)
    }

    fn work(&mut self, store: &mut Store) -> Result<Pace> {
        let now_ms = self.clock.now_ms();
        if self.sweep(store, now_ms)? == Pace::Behind && self.sweeper.is_over_size() {
            // Nothing is added until there is room.
            return Ok(Pace::Behind);
        }
        let pace = self.copy_lines(store, now_ms)?;
        Ok(if self.sweeper.is_idle() { pace } else { Pace::Behind })
    }

    fn sweep(&mut self, store: &mut Store, now_ms: i64) -> Result<Pace> {
        let started = Instant::now();
        if self.sweeper.is_idle() && (started >= self.next_plan || self.sweeper.is_over_size()) {
            self.sweeper.plan(store, self.limits, now_ms)?;
            // Planning may scan every URL.
            self.next_plan = started + started.elapsed() * REST;
        }
        if self.sweeper.is_over_size() && !std::mem::replace(&mut self.has_told_of_cap, true) {
            let cap = text::size(self.limits.max_size);
            tracing::warn!("the database has reached max_db_size ({cap}), so its oldest requests are deleted early");
        }
        let pace = if self.sweeper.is_idle() { Pace::CaughtUp } else { Pace::Behind };
        let until = Instant::now() + POLL;
        while !self.sweeper.is_idle() && Instant::now() < until {
            store.bound_wal(self.limits.wal_size())?;
            self.sweeper.step(store)?;
        }
        Ok(pace)
    }

    fn copy_lines(&mut self, store: &mut Store, now_ms: i64) -> Result<Pace> {
        let reading = match &mut self.reading {
            Some(reading) => reading,
            None => self.reading.insert(Reading::resume(store, self.config, self.options)?),
        };
        // Each line may change a page of its own, and the WAL takes them all.
        let most_lines = (self.limits.wal_size() >> 9).clamp(256, 1 << 15);
        let gathered = reading.batch.len();
        let pace = reading.fill(most_lines, |time_ms| self.clock.check_log(time_ms, now_ms))?;
        let reached = reading.follower.checkpoints();
        let is_dirty = !reading.batch.is_empty() || !reading.bookmark.covers(&reached);
        self.health.lag_bytes = reading.follower.lag_bytes() + reading.bookmark.bytes_until(&reached);
        let started = Instant::now();
        if reading.batch.len() > gathered {
            self.last_news = started;
        }
        let is_quiet = started >= self.last_news + QUIET_COMMIT_DELAY;
        if !is_quiet && pace == Pace::CaughtUp && started < self.next_commit {
            return Ok(pace);
        }
        // After a failure the next attempt comes at once, so that a wait is not taken for a recovery.
        self.next_commit = started;
        store.bound_wal(self.limits.wal_size())?;
        if is_dirty && !store.record(&mut reading.batch, &mut reading.bookmark, &reached, self.config.window)? {
            self.reading = None;
            return Ok(Pace::CaughtUp);
        }
        self.next_commit = started + (started.elapsed() * REST).min(MAX_COMMIT_DELAY);
        let read = reading.follower.summary().clone();
        self.health.lines += read.lines - reading.committed.lines;
        self.health.requests += read.requests - reading.committed.requests;
        self.health.malformed += read.malformed - reading.committed.malformed;
        self.health.lag_bytes = reading.follower.lag_bytes();
        (reading.batch, reading.committed) = (Batch::new(reading.bookmark.client_salt()), read);
        Ok(pace)
    }
}

impl Reading {
    fn resume(store: &Store, config: &Config, options: &Options) -> Result<Self> {
        let bookmark = store.bookmark()?;
        let follower = quietly(|| config.follower(options, &bookmark.checkpoints));
        Ok(Self { follower, batch: Batch::new(bookmark.client_salt()), bookmark, committed: Summary::default() })
    }

    /// Reads until the batch is full or the logs end. `on_time` is told each request's time.
    fn fill(&mut self, most_lines: u64, mut on_time: impl FnMut(i64)) -> Result<Pace> {
        const STEP: usize = 256;
        let is_full = |batch: &Batch| batch.len() as u64 >= most_lines || batch.text_size() >= MAX_BATCH_TEXT;
        for _ in 0..most_lines.div_ceil(STEP as u64) {
            let (room, mut times) = (if is_full(&self.batch) { 0 } else { STEP }, Vec::new());
            // Even with no room, this opens the files that rotation has made.
            let lines = quietly(|| {
                self.follower.poll(room, |request| {
                    times.push(request.time_ms);
                    self.batch.push(request);
                    Ok(())
                })
            })?;
            times.into_iter().for_each(&mut on_time);
            if lines < STEP {
                return Ok(if room == 0 { Pace::Behind } else { Pace::CaughtUp });
            }
        }
        Ok(Pace::Behind)
    }
}

fn quietly<T>(work: impl FnOnce() -> T) -> T {
    with_default(NoSubscriber::new(), work)
}
