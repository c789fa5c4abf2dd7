//! What can be wrong with a database, in words that name the cure.

use std::fmt;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use anyhow::Error;
use rusqlite::ErrorCode;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    Missing,
    DiskFull,
    /// The system failed a read or a write. A full disk or a quota can show as this too.
    DiskError,
    ReadOnly,
    Locked,
    /// A reader has held its snapshot for so long that the WAL has reached its limit.
    LongQuery,
    Corrupt,
    Newer,
    Foreign,
    SecondDaemon,
}

#[derive(Clone, Debug)]
pub struct Fault {
    pub kind: FaultKind,
    path: PathBuf,
    detail: String,
}

impl Fault {
    pub(super) fn new(kind: FaultKind, path: &Path, detail: impl ToString) -> Self {
        Self { kind, path: path.into(), detail: detail.to_string() }
    }

    pub fn kind_of(error: &Error) -> Option<FaultKind> {
        error.downcast_ref::<Self>().map(|fault| fault.kind)
    }

    /// Whether waiting cannot help, so that a daemon should refuse to start.
    pub fn is_refusal(error: &Error) -> bool {
        matches!(Self::kind_of(error), Some(FaultKind::Newer | FaultKind::Foreign | FaultKind::SecondDaemon))
    }

    /// Rewords an error of SQLite's. Any other passes through.
    pub(super) fn explain(error: Error, path: &Path) -> Error {
        let Some(cause) = error.chain().find_map(|cause| cause.downcast_ref::<rusqlite::Error>()) else {
            return error;
        };
        let kind = match cause.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => FaultKind::DiskFull,
            Some(ErrorCode::SystemIoFailure) => FaultKind::DiskError,
            Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen | ErrorCode::PermissionDenied) => FaultKind::ReadOnly,
            Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked | ErrorCode::FileLockingProtocolFailed) => {
                FaultKind::Locked
            }
            Some(ErrorCode::OutOfMemory) => return error,
            // Inkling's own statements fail in no other way on the tables that it wrote.
            _ => FaultKind::Corrupt,
        };
        let detail = match cause {
            rusqlite::Error::SqlInputError { msg, .. } => msg.clone(),
            _ => cause.to_string(),
        };
        Self::new(kind, path, detail).into()
    }

    pub(super) fn of_io(error: io::Error, path: &Path) -> Self {
        let kind = match error.kind() {
            ErrorKind::NotFound => FaultKind::Missing,
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => FaultKind::DiskFull,
            ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => FaultKind::ReadOnly,
            _ => FaultKind::DiskError,
        };
        Self::new(kind, path, error)
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (path, detail) = (self.path.display(), &self.detail);
        let message = match self.kind {
            FaultKind::Missing => {
                format!(
                    "there is no database at {path}; check --db, or make one with `inkling ingest` or `inkling run`"
                )
            }
            FaultKind::DiskFull => format!("the disk that holds {path} is full; free some space, or lower max_db_size"),
            FaultKind::DiskError => format!(
                "cannot read or write the database {path} ({detail}); check that the disk is not full, over a quota or \
                 failing"
            ),
            FaultKind::ReadOnly => format!(
                "the database {path} is read-only or closed to this user ({detail}); check the permissions of the file \
                 and its folder, or run as their owner"
            ),
            FaultKind::Locked => format!(
                "the database {path} is locked by another program, such as `inkling ingest` or an open transaction in \
                 sqlite3; let it finish, or end it"
            ),
            FaultKind::LongQuery => format!(
                "a long query on the database {path} has kept its write-ahead log from being emptied, and that has \
                 reached {detail}; let the query finish, or end it"
            ),
            FaultKind::Corrupt => format!(
                "{path} is corrupt or is not a database ({detail}); restore a backup, or move it aside to start a new one"
            ),
            FaultKind::Newer => format!(
                "the database {path} is from a newer version of Inkling ({detail}) and was left untouched; upgrade \
                 Inkling, or give another --db"
            ),
            FaultKind::Foreign => {
                format!("{path} is not an Inkling database ({detail}) and was left untouched; give another --db")
            }
            FaultKind::SecondDaemon => format!(
                "another Inkling daemon{detail} is already running on the database {path}; stop it, or give another --db"
            ),
        };
        out.write_str(&message)
    }
}

impl std::error::Error for Fault {}
