//! Squid's clock, which `faketime` lets us push forward.
//!
//! Squid trims its store once a second, and a replay outruns that. Skipping a second whenever a trim
//! is due costs no wait, and unlike a faster clock it gives the same result on a busy machine.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::Result;
use chrono::{DateTime, TimeDelta, Utc};

use super::scratch::Scratch;

const LIBRARY_FOLDERS: [&str; 3] = ["/usr/lib*", "/usr/lib/*", "/usr/local/lib"];

#[derive(Default)]
pub struct Clock {
    fake: Option<Fake>,
    ahead_seconds: AtomicU64,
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

    /// Does nothing to the real clock.
    pub fn skip(&self, seconds: u64) -> Result<()> {
        let Some(fake) = &self.fake else { return Ok(()) };
        let ahead = self.ahead_seconds.fetch_add(seconds, Relaxed) + seconds;
        // In place, so that Squid never finds the file empty.
        Ok(fake.file.write_all_at(format!("+{ahead}\n").as_bytes(), 0)?)
    }

    pub fn now(&self) -> DateTime<Utc> {
        Utc::now() + TimeDelta::seconds(self.ahead_seconds.load(Relaxed) as i64)
    }
}
