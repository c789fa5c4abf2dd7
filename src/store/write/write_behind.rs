//! Sends a growing file to the disk, and out of the system's memory, while it is being written.
//!
//! The commit then finds few pages left to wait for, and gigabytes of database do not push Squid's
//! files out of the page cache.

use std::fs::File;
use std::io;
use std::num::NonZeroU64;
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::thread;
use std::time::Duration;

use rustix::fs::{Advice, fadvise};

const INTERVAL: Duration = Duration::from_millis(60);
/// So much does no harm, and the `train` that comes next starts by reading it.
const KEPT_IN_MEMORY: u64 = 64 << 20;

pub fn while_writing_behind<T>(file: &File, work: impl FnOnce() -> T) -> T {
    thread::scope(|scope| {
        let (_working, ended) = sync_channel::<()>(0);
        // The commit reports any error again.
        scope.spawn(move || -> io::Result<()> {
            let mut released = KEPT_IN_MEMORY;
            while ended.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let written = file.metadata()?.len();
                file.sync_data()?;
                // Each part only once: what SQLite reads back, it may well need again.
                if let Some(length) = NonZeroU64::new(written.saturating_sub(released)) {
                    fadvise(file, released, Some(length), Advice::DontNeed)?;
                    released = written;
                }
            }
            Ok(())
        });
        work()
    })
}
