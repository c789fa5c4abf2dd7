//! Feeds the engine the log as it grows.

use std::time::Duration;

use super::background::Burst;
use super::loading::Saved;
use super::modelling::TrainingSchedule;
use super::purging::Scout;
use super::shared::Shared;
use super::status::UNKNOWN_SIZE;
use crate::log::{Options, Tail};
use crate::squid::StoreEvent;

/// How often the log is looked at when the system does not tell of changes.
const POLL: Duration = Duration::from_millis(200);
const BATCH_LINES: usize = 512;

pub fn follow(shared: &Shared, options: &Options) {
    let config = shared.config();
    let mut store_log = config.store_log.as_deref().map(Tail::from_end);
    Scout::default().look(shared);
    if shared.engine().mirror.is_none() {
        tracing::warn!("{UNKNOWN_SIZE}");
    }
    // The recorder says what is wrong with the database. The engine can do without it.
    let saved = Saved::load(&config).unwrap_or_else(|_| Saved::nothing(&config));
    let mut schedule = TrainingSchedule::new(saved.tracker.now().tick);
    let checkpoints = saved.hand_over(shared);
    shared.wake_all();

    let mut follower = config.follower(options, &checkpoints);
    let mut burst = Burst::start();
    while shared.is_running() {
        // The lock is taken for each line, so that Squid's questions get in between.
        let lines = follower.poll(BATCH_LINES, |request| {
            burst.step();
            let mut engine = shared.engine();
            let Some(features) = engine.observe(request) else { return Ok(()) };
            let is_due = schedule.is_due(&engine);
            engine.training = is_due.then_some(features.now().tick).or(engine.training);
            drop(engine);
            schedule.observe(&features, is_due, shared);
            Ok(())
        });
        let mut lines = lines.unwrap_or(0);
        // After the access log, whose lines must first bring in the objects that these speak of.
        if let Some(store_log) = store_log.as_mut().filter(|_| lines < BATCH_LINES) {
            lines += store_log.poll(8 * BATCH_LINES, |line| {
                if let Some(event) = StoreEvent::parse(&String::from_utf8_lossy(line)) {
                    shared.engine().mirror.iter_mut().for_each(|mirror| mirror.note_store_event(&event));
                }
            });
        }
        let lag_bytes = follower.lag_bytes();
        let mut engine = shared.engine();
        (engine.counters.log.lag_bytes, engine.counters.log.malformed) = (lag_bytes, follower.summary().malformed);
        if engine.victims() > 0 {
            shared.for_purging.notify();
        }
        drop(engine);
        if lines < BATCH_LINES {
            follower.wait(POLL);
            burst = Burst::start();
        }
    }
}
