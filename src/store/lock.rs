//! One daemon for each database.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::Write;
use std::path::Path;

use anyhow::{Result, bail};

use super::open::{create_private, sibling};
use super::{Fault, FaultKind};

/// Held until it is dropped or the process ends, however it ends.
#[must_use]
pub struct DaemonLock {
    _file: Option<File>,
}

impl DaemonLock {
    /// Fails only if another daemon holds the lock.
    ///
    /// A full or read-only disk may have no room for the lock's file. The daemon must start all the
    /// same, and `Store::record` still keeps two of them from storing a line twice.
    pub fn acquire(database: &Path) -> Result<Self> {
        let path = sibling(database, ".lock");
        let opened = create_private(&path).and_then(|()| OpenOptions::new().append(true).open(&path));
        let Ok(mut file) = opened.or_else(|_| File::open(&path)) else {
            return Ok(Self { _file: None });
        };
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            let process = fs::read_to_string(&path).ok().and_then(|text| text.trim().parse::<u32>().ok());
            let process = process.map(|id| format!(" (process {id})")).unwrap_or_default();
            bail!(Fault::new(FaultKind::SecondDaemon, database, process));
        }
        // The number only improves the message above.
        let _ = file.set_len(0).and_then(|()| writeln!(file, "{}", std::process::id()));
        Ok(Self { _file: Some(file) })
    }
}
