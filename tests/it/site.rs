//! A scratch folder with a log and a database, and no Squid.

use std::fs::{self, File};
use std::io::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use inkling::internals::lab::Daemon;
use rusqlite::{Connection, OpenFlags};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{self, INKLING};

pub const DB: &str = "inkling.db";
pub const LOG: &str = "access.log";

pub struct Site(TempDir);

impl Site {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// With a generated log, read into the database.
    pub fn ingested(lines: u64) -> Self {
        let site = Self::new();
        support::generate(&site.path(LOG), lines);
        site.json(&["ingest", LOG]);
        site
    }

    pub fn folder(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder().join(name)
    }

    /// Runs a subcommand on the database, which must succeed.
    pub fn json(&self, arguments: &[&str]) -> Value {
        support::json(self.folder(), &[arguments, &["--db", DB]].concat())
    }

    pub fn failure(&self, arguments: &[&str]) -> String {
        support::failure(self.folder(), &[arguments, &["--db", DB]].concat())
    }

    pub fn append(&self, text: &str) {
        self.append_to(LOG, text);
    }

    pub fn append_to(&self, log: &str, text: &str) {
        File::options().create(true).append(true).open(self.path(log)).unwrap().write_all(text.as_bytes()).unwrap();
    }

    pub fn connect(&self) -> rusqlite::Result<Connection> {
        let db = Connection::open_with_flags(self.path(DB), OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        db.busy_timeout(Duration::from_secs(60))?;
        Ok(db)
    }

    /// `None` until the database has its tables.
    pub fn number(&self, sql: &str) -> Option<i64> {
        self.connect().and_then(|db| db.query_row(sql, [], |row| row.get(0))).ok()
    }

    pub fn wait_for_requests(&self, count: i64) {
        let stored = || self.number("SELECT count(*) FROM requests");
        support::wait_until(&format!("{count} requests are stored"), || stored() >= Some(count));
        assert_eq!(stored(), Some(count));
    }

    pub fn assert_intact(&self) {
        let verdict: String =
            self.connect().unwrap().query_row("PRAGMA integrity_check", [], |row| row.get(0)).unwrap();
        assert_eq!(verdict, "ok");
    }

    /// Writes `inkling.toml`. `settings` are more of its lines, and win.
    pub fn configure(&self, settings: &str) -> PathBuf {
        let [db, log, socket] = [DB, LOG, "inkling.sock"].map(|name| self.path(name).display().to_string());
        let usual = format!("db = '{db}'\nlog = '{log}'\nsocket = '{socket}'\ncapacity = '8MB'");
        let mut config: toml::Table = usual.parse().unwrap();
        config.extend(settings.parse::<toml::Table>().unwrap());
        fs::write(self.path("inkling.toml"), config.to_string()).unwrap();
        self.path("inkling.toml")
    }

    pub fn daemon(&self, settings: &str) -> Daemon {
        self.daemon_from(Path::new(INKLING), settings)
    }

    pub fn daemon_from(&self, program: &Path, settings: &str) -> Daemon {
        Daemon::start(program, &self.configure(settings), &self.path("inkling.sock"), self.path("daemon.log")).unwrap()
    }
}

/// Requests a millisecond apart, early in 2020, each for a URL of its own.
pub fn lines(numbers: Range<i64>) -> String {
    numbers.map(|number| line(1_577_836_800_000 + number, number)).collect()
}

pub fn line(time_ms: i64, url: i64) -> String {
    let (seconds, ms) = (time_ms / 1000, time_ms % 1000);
    format!(
        "{seconds}.{ms:03} 5 192.0.2.99 TCP_MISS/200 900 GET http://example.com/{url} carol HIER_NONE/- text/html\n"
    )
}
