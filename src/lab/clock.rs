//! Squid's clock, which `faketime` lets us set.
//!
//! A replay packs days into a minute. With its clock set for each request, Squid logs the trace's own
//! times, and trims its store as often as it would have.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use anyhow::Result;
use chrono::{DateTime, TimeDelta, Utc};

use super::scratch::Scratch;

const LIBRARY_FOLDERS: [&str; 3] = ["/usr/lib*", "/usr/lib/*", "/usr/local/lib"];

#[derive(Default)]
pub struct Clock {
    fake: Option<Fake>,
    ahead_ms: AtomicI64,
}

struct Fake {
    library: PathBuf,
    path: PathBuf,
    file: File,
}

pub fn faketime_library() -> Option<PathBuf> {
    let own = std::env::var("LD_LIBRARY_PATH").unwrap_or_default();
    let mut folders = LIBRARY_FOLDERS.into_iter().chain(own.split(':'));
    folders.find_map(|folder| glob::glob(&format!("{folder}/faketime/libfaketime.so.1")).ok()?.flatten().next())
}

impl Clock {
    /// The real clock if `faketime` is not installed.
    pub fn fake(scratch: &Scratch) -> Result<Self> {
        let Some(library) = faketime_library() else { return Ok(Self::default()) };
        let path = scratch.write("clock", "+0\n")?;
        let file = File::options().write(true).open(&path)?;
        Ok(Self { fake: Some(Fake { library, path, file }), ..Self::default() })
    }

    pub fn govern(&self, command: &mut Command) {
        if let Some(fake) = &self.fake {
            command.env("LD_PRELOAD", &fake.library).env("FAKETIME_TIMESTAMP_FILE", &fake.path);
            command.env("FAKETIME_NO_CACHE", "1").env_remove("FAKETIME");
        }
    }

    pub fn is_fake(&self) -> bool {
        self.fake.is_some()
    }

    /// It runs on from there. Does nothing to the real clock.
    pub fn set(&self, time: DateTime<Utc>) -> Result<()> {
        self.skip(time - self.now())
    }

    /// Does nothing to the real clock.
    pub fn skip(&self, time: TimeDelta) -> Result<()> {
        let Some(fake) = &self.fake else { return Ok(()) };
        let ahead_ms = self.ahead_ms.fetch_add(time.num_milliseconds(), Relaxed) + time.num_milliseconds();
        // In place and always as long, so that Squid never finds the file empty.
        let offset = format!("{:+015.3}\n", ahead_ms as f64 / 1000.0);
        Ok(fake.file.write_all_at(offset.as_bytes(), 0)?)
    }

    pub fn now(&self) -> DateTime<Utc> {
        Utc::now() + TimeDelta::milliseconds(self.ahead_ms.load(Relaxed))
    }
}
