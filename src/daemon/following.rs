//! Feeds the engine the log as it grows.

use std::time::{Duration, Instant};

use super::background::Burst;
use super::loading::{SavedState, rebuild};
use super::modelling::TrainingSchedule;
use super::monitor::StoreMonitor;
use super::shared::Shared;
use super::status::UNKNOWN_SIZE;
use crate::aliases::Aliases;
use crate::log::{Follower, Options, Tail};
use crate::squid::StoreEvent;

/// How often the log is looked at when the system does not tell of changes.
const POLL: Duration = Duration::from_millis(200);
const BATCH_LINES: usize = 512;
/// The pause after a failed load doubles between these. One that fails late has read the whole database.
const LOAD_PAUSES: (Duration, Duration) = (Duration::from_millis(500), Duration::from_secs(600));

/// Where the engine is in the logs and in its training.
struct Position {
    follower: Follower,
    schedule: TrainingSchedule,
}

pub fn follow(shared: &Shared, options: &Options) {
    let mut store_log = shared.config().store_log.as_deref().map(Tail::from_end);
    StoreMonitor::default().look(shared);
    if shared.engine().proxy.is_none() {
        tracing::warn!("{UNKNOWN_SIZE}");
    }
    let (mut position, mut retry) = match load(shared, options) {
        Some(position) => (position, None),
        None => {
            // The engine can do without the database meanwhile.
            rebuild(shared, None);
            let position =
                Position { follower: shared.config().follower(options, &[]), schedule: TrainingSchedule::new(0) };
            (position, Some((Instant::now(), LOAD_PAUSES.0)))
        }
    };
    let mut burst = Burst::start();
    while shared.is_running() {
        if let Some((_, pause)) = retry.take_if(|(failed, pause)| failed.elapsed() >= *pause) {
            match load(shared, options) {
                Some(loaded) => {
                    position = loaded;
                    tracing::info!("the saved state is now loaded");
                }
                None => retry = Some((Instant::now(), LOAD_PAUSES.1.min(pause * 2))),
            }
        }
        if shared.engine().needs_rebuild() {
            rebuild(shared, None);
        }
        let mut lines = position.feed(shared, &mut burst);
        // After the access log, whose lines must first bring in the objects that these speak of.
        if let Some(store_log) = store_log.as_mut().filter(|_| lines < BATCH_LINES) {
            lines += store_log.poll(8 * BATCH_LINES, |line| note_store_line(shared, line));
        }
        position.report(shared);
        if lines < BATCH_LINES {
            position.follower.wait(POLL);
            burst = Burst::start();
        }
    }
}

/// The recorder says what is wrong with the database, so a failure shows only in `status`.
fn load(shared: &Shared, options: &Options) -> Option<Position> {
    match SavedState::load(shared) {
        Ok(saved) => {
            let follower = shared.config().follower(options, &saved.checkpoints);
            rebuild(shared, Some(saved));
            let start = shared.engine().tracker.now().tick;
            Some(Position { follower, schedule: TrainingSchedule::new(start) })
        }
        Err(error) => {
            shared.engine().load_fault = Some(format!("the saved state is not loaded, and is tried again: {error:#}"));
            None
        }
    }
}

fn note_store_line(shared: &Shared, line: &[u8]) {
    let text = String::from_utf8_lossy(line);
    let Some(event) = StoreEvent::parse(&text) else {
        return tracing::debug!("passing over a line of store.log: {}", text.escape_debug());
    };
    let mut engine = shared.engine();
    // Several workers number their files alike.
    if engine.proxy.as_ref().is_some_and(|proxy| proxy.has_one_worker) {
        engine.shadows.iter_mut().for_each(|shadows| shadows.note_store_event(&event));
    }
}

impl Position {
    /// Returns how many lines there were.
    fn feed(&mut self, shared: &Shared, burst: &mut Burst) -> usize {
        // The lock is taken for each line, so that Squid's questions get in between.
        let lines = self.follower.poll(BATCH_LINES, |request| {
            burst.step();
            let mut engine = shared.engine();
            let Some(features) = engine.observe(request) else {
                drop(engine);
                request.log_as_passed_over();
                return Ok(());
            };
            let is_due = self.schedule.is_due(&engine);
            engine.training = is_due.then_some(features.now().tick).or(engine.training);
            drop(engine);
            self.schedule.observe(&features, is_due, shared);
            Ok(())
        });
        lines.unwrap_or(0)
    }

    fn report(&self, shared: &Shared) {
        let (lag_bytes, malformed) = (self.follower.lag_bytes(), self.follower.summary().malformed);
        let mut engine = shared.engine();
        (engine.counters.log.lag_bytes, engine.counters.log.malformed) = (lag_bytes, malformed);
        if engine.aliases.as_ref().is_some_and(Aliases::has_work) {
            shared.for_copies.notify();
        }
        if engine.victims() > 0 {
            shared.for_purging.notify();
        }
        if engine.counters.pages.pending > 0 {
            shared.for_pages.notify();
        }
        let announcements = std::mem::take(&mut engine.announcements);
        drop(engine);
        announcements.iter().for_each(|announcement| tracing::warn!("{announcement}"));
    }
}
