//! Creates, recognises and migrates the database file, and keeps its write-ahead log in bounds.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use nix::sys::signal::{SigSet, Signal};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags, TransactionBehavior};
use rusqlite_migration::{M, Migrations};

use super::{Fault, FaultKind, Store};
use crate::text;

const MIGRATIONS: &[M<'static>] = &[
    M::up(include_str!("../../sql/migrations/01-tables.sql")),
    M::up(include_str!("../../sql/migrations/02-views.sql")),
    M::up(include_str!("../../sql/migrations/03-replies-and-gain.sql")),
    M::up(include_str!("../../sql/migrations/04-miss-causes.sql")),
    M::up(include_str!("../../sql/migrations/05-aliases.sql")),
    M::up(include_str!("../../sql/migrations/06-pages.sql")),
];
/// As the first migration sets it.
const APPLICATION_ID: i32 = i32::from_be_bytes(*b"Inkl");
/// Larger pages speed up `ingest`, but the daemon writes a whole page for each URL that it changes.
const PAGE_SIZE: usize = 8192;
/// How long a command waits for another writer.
const TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Read,
    Write,
}

impl Store {
    /// Opens the database, and makes it first if there is none.
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_waiting(path, TIMEOUT)
    }

    /// As `open`, but this and every later call waits no longer than `timeout` for a lock.
    pub fn open_waiting(path: &Path, timeout: Duration) -> Result<Self> {
        create_private(path).map_err(|error| Fault::of_io(error, path))?;
        Self::connect(path, Purpose::Write, timeout)
    }

    pub fn open_existing(path: &Path) -> Result<Self> {
        Self::open_existing_waiting(path, TIMEOUT)
    }

    pub fn open_existing_waiting(path: &Path, timeout: Duration) -> Result<Self> {
        Self::connect(path, Purpose::Write, timeout)
    }

    /// Creates and changes nothing.
    pub fn open_read_only(path: &Path) -> Result<Self> {
        Self::connect(path, Purpose::Read, TIMEOUT)
    }

    /// Whether the path still names the file that is open, and not another or none.
    pub fn is_in_place(&self) -> bool {
        fs::metadata(&self.path).is_ok_and(|file| (file.dev(), file.ino()) == self.file)
    }

    /// Closes a database that is no longer in place, so that a new one can be made there.
    pub fn abandon(self) {
        if !self.path.exists() {
            // Other connections may still have the old WAL's index mapped, and the new must not share it.
            let _ = fs::remove_file(sibling(&self.path, "-shm"));
        }
    }

    /// Suits a writer of many small transactions that can each be done again after a power cut.
    pub fn commit_lazily(&self, wal_limit: u64) -> Result<()> {
        let pages = (wal_limit / 4 / PAGE_SIZE as u64).max(1);
        let sql = format!("PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = {pages}");
        self.db.execute_batch(&sql).map_err(|error| Fault::explain(error.into(), &self.path))
    }

    /// Empties the write-ahead log if it is over `limit`, and fails if a reader prevents that.
    pub fn bound_wal(&self, limit: u64) -> Result<()> {
        if wal_size(&self.path) <= limit || self.empty_wal()? {
            return Ok(());
        }
        // A writer gets in the way as well, and that has another cure.
        let no_writer = self.db.execute_batch("BEGIN IMMEDIATE; ROLLBACK");
        no_writer.map_err(|error| Fault::explain(error.into(), &self.path))?;
        bail!(Fault::new(FaultKind::LongQuery, &self.path, text::size(limit)))
    }

    /// False if another connection is in the way.
    pub(super) fn empty_wal(&self) -> Result<bool> {
        let busy = self.db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get::<_, bool>(0));
        Ok(!busy.map_err(|error| Fault::explain(error.into(), &self.path))?)
    }

    fn connect(path: &Path, purpose: Purpose, timeout: Duration) -> Result<Self> {
        let file = fs::metadata(path).map_err(|error| Fault::of_io(error, path))?;
        if !file.is_file() {
            bail!(Fault::new(FaultKind::Foreign, path, "it is not a regular file"));
        }
        if purpose == Purpose::Write && file.len() == 0 {
            // Someone made the file for us. If it is not ours to close, they chose who reads it.
            let _ = fs::set_permissions(path, Permissions::from_mode(0o600));
        }
        if purpose == Purpose::Write && is_writable(&file) {
            // SQLite gave these the database's mode, and leaves them behind if that was read-only.
            for side in ["-wal", "-shm"].map(|suffix| sibling(path, suffix)) {
                if fs::symlink_metadata(&side).is_ok_and(|side| side.is_file() && !is_writable(&side)) {
                    let _ = fs::set_permissions(side, file.permissions());
                }
            }
        }
        // A write past `ulimit -f` then fails like one to a full disk, instead of ending the process.
        SigSet::from(Signal::SIGXFSZ).thread_block()?;
        let attempt = || {
            let db = prepare(path, purpose, timeout)?;
            let salt: i64 = db.query_row("SELECT client_salt FROM state", [], |row| row.get(0))?;
            Ok(Self { db, path: path.into(), file: (file.dev(), file.ino()), client_salt: salt as u64 })
        };
        attempt().map_err(|error| Fault::explain(error, path))
    }
}

fn prepare(path: &Path, purpose: Purpose, timeout: Duration) -> Result<Connection> {
    // Even a reader opens for writing where it may, since only then does it clear away the WAL's files.
    // The absolute path keeps SQLite from giving a meaning to names such as `:memory:`.
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let mut db = Connection::open_with_flags(std::path::absolute(path)?, flags)?;
    if purpose == Purpose::Write && db.is_readonly(rusqlite::MAIN_DB)? {
        // While it stayed open, this connection would keep the process's later ones read-only too.
        bail!(Fault::new(FaultKind::ReadOnly, path, "it cannot be opened for writing"));
    }
    db.busy_timeout(timeout)?;
    db.set_prepared_statement_cache_capacity(64);
    // Closing would otherwise fold a WAL into a file that may yet be refused.
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, wal_size(path) > 0)?;
    let version = version(&db, path)?;
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
    match (purpose, version) {
        (Purpose::Read, 0) => bail!(Fault::new(FaultKind::Missing, path, "")),
        (Purpose::Write, 0) => {
            db.execute_batch(&format!("PRAGMA page_size = {PAGE_SIZE}; PRAGMA auto_vacuum = INCREMENTAL"))?
        }
        _ => {}
    }
    if version < MIGRATIONS.len() {
        migrate(&mut db, path)?;
    }
    db.execute_batch("PRAGMA cache_size = -8192; PRAGMA journal_size_limit = 0")?;
    match purpose {
        Purpose::Read => db.execute_batch("PRAGMA query_only = ON")?,
        Purpose::Write => use_wal(&db, timeout)?,
    }
    Ok(db)
}

/// How many migrations the file has had. Refuses a file that is not ours to migrate.
fn version(db: &Connection, path: &Path) -> Result<usize> {
    let (application, version, tables): (i32, i32, u32) = db.query_row(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
         FROM pragma_application_id, pragma_user_version",
        [],
        |row| row.try_into(),
    )?;
    match (application, usize::try_from(version)) {
        (0, Ok(0)) if tables == 0 => Ok(0),
        (APPLICATION_ID, Ok(version)) if version > MIGRATIONS.len() => {
            let detail = format!("schema {version}, and this version knows up to {}", MIGRATIONS.len());
            bail!(Fault::new(FaultKind::Newer, path, detail))
        }
        (APPLICATION_ID, Ok(version @ 1..)) => Ok(version),
        _ => bail!(Fault::new(FaultKind::Foreign, path, "another program made it")),
    }
}

fn migrate(db: &mut Connection, path: &Path) -> Result<()> {
    db.set_transaction_behavior(TransactionBehavior::Immediate);
    let migrated = Migrations::from_slice(MIGRATIONS).to_latest(db);
    db.set_transaction_behavior(TransactionBehavior::Deferred);
    match migrated {
        // Unless another process got there first.
        Err(error) if version(db, path)? < MIGRATIONS.len() => Err(error.into()),
        _ => Ok(()),
    }
}

/// SQLite does not always wait for the lock that this needs.
fn use_wal(db: &Connection, timeout: Duration) -> rusqlite::Result<()> {
    let started = Instant::now();
    loop {
        match db.pragma_update(None, "journal_mode", "WAL") {
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) && started.elapsed() < timeout => {
                std::thread::sleep(Duration::from_millis(10));
            }
            result => return result,
        }
    }
}

fn is_writable(file: &fs::Metadata) -> bool {
    file.mode() & 0o200 != 0
}

fn wal_size(path: &Path) -> u64 {
    fs::metadata(sibling(path, "-wal")).map_or(0, |file| file.len())
}

/// The file beside the database that has `suffix` added to its name. Links are followed, as by SQLite.
pub(super) fn sibling(path: &Path, suffix: &str) -> PathBuf {
    let mut name = fs::canonicalize(path).unwrap_or_else(|_| path.into()).into_os_string();
    name.push(suffix);
    name.into()
}

/// Makes an empty file that only one user can open, unless there is one. SQLite gives the WAL's
/// files the same owner and mode.
pub(super) fn create_private(path: &Path) -> io::Result<()> {
    // Closing a file drops all of this process's locks on it, so no other thread may connect yet.
    static CREATING: Mutex<()> = Mutex::new(());
    let _alone = CREATING.lock();
    if path.exists() {
        return Ok(());
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let made = DirBuilder::new().recursive(true).mode(0o750).create(folder);
    made.map_err(|error| io::Error::new(ErrorKind::PermissionDenied, format!("cannot make its folder: {error}")))?;
    let file: File = match OpenOptions::new().append(true).create(true).mode(0o600).open(path) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied && path.exists() => return Ok(()),
        file => file?,
    };
    if nix::unistd::geteuid().is_root() {
        // Root's cron job must not lock out the user who owns the folder and runs the daemon.
        let folder = fs::metadata(folder)?;
        let _ = fchown(&file, Some(folder.uid()), Some(folder.gid()));
    }
    Ok(())
}
