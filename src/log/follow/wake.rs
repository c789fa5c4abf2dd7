//! Sleeps until a log changes.

use std::path::PathBuf;
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread::sleep;
use std::time::{Duration, Instant};

use notify::{Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher};

use super::find::{folder_of, is_named_after};

/// A busy log is read in batches this far apart.
const BATCH_INTERVAL: Duration = Duration::from_millis(10);
/// Network file systems send no events, and a folder that is absent cannot be watched.
const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// After this many waits in a row that ended at once, events only cost time: one for each line.
const BUSY_STREAK: u32 = 20;
/// How many batches a busy log is then read by the clock alone.
const UNWATCHED_BATCHES: u32 = 500;

pub struct Waker {
    paths: Vec<PathBuf>,
    watch: Option<(RecommendedWatcher, Receiver<()>)>,
    streak: u32,
    unwatched_batches: u32,
}

impl Waker {
    /// Watching begins with the first wait, so a follower that never waits pays for no events.
    pub fn new(paths: &[PathBuf]) -> Self {
        Self { paths: paths.into(), watch: None, streak: 0, unwatched_batches: 1 }
    }

    pub fn wait(&mut self, timeout: Duration) {
        let start = Instant::now();
        let timeout = timeout.min(POLL_INTERVAL);
        if self.unwatched_batches > 0 {
            self.unwatched_batches -= 1;
            if self.unwatched_batches == 0 {
                self.watch = watch(&self.paths);
            }
        } else if let Some((_, events)) = &self.watch {
            let is_busy = events.recv_timeout(timeout).is_ok() && start.elapsed() < BATCH_INTERVAL;
            self.streak = if is_busy { self.streak + 1 } else { 0 };
            if self.streak == BUSY_STREAK {
                (self.watch, self.streak, self.unwatched_batches) = (None, 0, UNWATCHED_BATCHES);
            }
        } else {
            sleep(timeout);
        }
        sleep(BATCH_INTERVAL.min(timeout).saturating_sub(start.elapsed()));
    }
}

/// Watches the folders, since the files come and go.
fn watch(paths: &[PathBuf]) -> Option<(RecommendedWatcher, Receiver<()>)> {
    let (sender, events) = sync_channel(1);
    let logs = paths.to_vec();
    let mut watcher = notify::recommended_watcher(move |event: notify::Result<Event>| {
        let is_news = |event: Event| {
            !matches!(event.kind, EventKind::Access(_))
                && event.paths.iter().any(|path| logs.iter().any(|log| is_named_after(path, log)))
        };
        if event.map_or(true, is_news) {
            // A full channel already holds the news.
            sender.try_send(()).ok();
        }
    })
    .ok()?;
    let watched = paths.iter().filter(|path| watcher.watch(folder_of(path), RecursiveMode::NonRecursive).is_ok());
    (watched.count() > 0).then_some((watcher, events))
}
