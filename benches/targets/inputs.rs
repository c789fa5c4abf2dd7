//! The logs and databases that measurements share. Each is made when it is first needed.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::ops::Range;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use inkling::internals::lab::{Daemon, Workload};
use tempfile::TempDir;

use crate::measure::{INKLING, Run, inkling};

/// Lines for numbered URLs of one size.
pub struct Requests;

impl Requests {
    pub fn url(number: u64) -> String {
        format!("http://img.host{}.example/uploads/thumbnails/picture-{number:016x}.jpg", number % 997)
    }

    /// A miss for each URL and, `with_hits`, a hit on each eighth a little later. Returns the number of lines.
    pub fn write(file: File, numbers: Range<u64>, with_hits: bool) -> Result<u64> {
        let (mut out, mut lines) = (BufWriter::new(file), 0);
        for number in numbers {
            let (seconds, ms, client) = (1_736_121_600 + number / 1000, number % 1000, number % 251);
            let hit = number.checked_sub(1000).filter(|_| with_hits && number % 8 == 0).map(|earlier| ("HIT", earlier));
            for (result, url) in [("MISS", number)].into_iter().chain(hit) {
                let url = Self::url(url);
                writeln!(
                    out,
                    "{seconds}.{ms:03} 80 10.0.0.{client} TCP_{result}/200 9000 GET {url} - HIER_DIRECT/192.0.2.7 image/jpeg"
                )?;
                lines += 1;
            }
        }
        out.flush()?;
        Ok(lines)
    }
}

pub struct Inputs {
    pub lines: u64,
    pub real_log: Option<String>,
    folder: TempDir,
}

impl Inputs {
    pub fn new(lines: u64, real_log: Option<String>) -> Result<Self> {
        // Not /tmp, which may be in memory and would make "durable" free.
        Ok(Self { lines, real_log, folder: TempDir::new_in(env!("CARGO_TARGET_TMPDIR"))? })
    }

    /// How much of a full run's time to spend.
    pub fn scale(&self) -> f64 {
        (self.lines as f64 / 1e6).min(1.0)
    }

    pub fn path(&self, name: &str) -> String {
        self.folder.path().join(name).display().to_string()
    }

    /// A path with no database at it.
    pub fn fresh(&self, name: &str) -> String {
        for suffix in ["", "-wal", "-shm"] {
            let _ = fs::remove_file(self.path(name) + suffix);
        }
        self.path(name)
    }

    /// Generated traffic of `times` the lines.
    pub fn log(&self, times: u64) -> Result<String> {
        self.once(&format!("{times}.log"), |path| Ok(Workload::new(self.lines * times).write(File::create(path)?)?))
    }

    /// The earlier and the later half of a log of twice the lines.
    pub fn halves(&self) -> Result<[String; 2]> {
        let half = |tool: &str| {
            self.once(&format!("{tool}.log"), |path| {
                let mut cut = Command::new(tool);
                cut.args(["-n", &self.lines.to_string(), &self.log(2)?]).stdout(File::create(path)?);
                ensure!(cut.status()?.success(), "{tool} failed");
                Ok(())
            })
        };
        Ok([half("head")?, half("tail")?])
    }

    /// The same requests for the same URLs, so that a database has a row for each.
    pub fn a_year_before(&self, log: &str) -> Result<String> {
        self.once("earlier.log", |path| {
            let mut out = BufWriter::new(File::create(path)?);
            for line in fs::read_to_string(log)?.lines() {
                let (seconds, rest) = line.split_once('.').context("the real log is not a native one")?;
                writeln!(out, "{}.{rest}", seconds.parse::<i64>()? - 365 * 86_400)?;
            }
            Ok(out.flush()?)
        })
    }

    /// As many lines, each for a URL of its own.
    pub fn flood(&self, times: u64) -> Result<String> {
        self.once(&format!("flood-{times}.log"), |path| {
            Requests::write(File::create(path)?, 0..self.lines * times, false).map(drop)
        })
    }

    /// A database with five times the lines in URLs.
    pub fn many_urls(&self) -> Result<String> {
        self.once("many.db", |path| inkling(&["ingest", "--db", path, &self.flood(5)?]).map(drop))
    }

    /// A database of the smaller log, with two models.
    pub fn trained(&self) -> Result<String> {
        self.once("trained.db", |path| {
            inkling(&["ingest", "--db", path, &self.log(1)?])?;
            (0..2).try_for_each(|_| inkling(&["train", "--db", path]).map(drop))
        })
    }

    /// Reads the log of `times` the lines into a new database, and checks that all of it went in.
    pub fn ingest(&self, times: u64) -> Result<Run> {
        let run = inkling(&["ingest", "--json", "--db", &self.fresh(&format!("{times}.db")), &self.log(times)?])?;
        let summary: serde_json::Value = serde_json::from_str(&run.output)?;
        ensure!(summary["requests"] == self.lines * times, "ingest lost lines: {summary}");
        Ok(run)
    }

    /// Short, as a socket's path must be.
    pub fn socket(&self) -> std::path::PathBuf {
        std::env::temp_dir().join(self.folder.path().file_name().unwrap_or_default()).with_extension("sock")
    }

    /// Starts a daemon without a Squid, and returns once it has loaded. `settings` are TOML.
    pub fn daemon(&self, db: &str, log: &str, settings: &str) -> Result<Daemon> {
        let config = self.configure(db, log, settings)?;
        Daemon::start(Path::new(INKLING), Path::new(&config), &self.socket(), self.path("daemon.out").into())
    }

    /// Writes the daemon's configuration, and returns its path.
    pub fn configure(&self, db: &str, log: &str, settings: &str) -> Result<String> {
        let paths = format!("db = '{db}'\nlog = '{log}'\nsocket = '{}'", self.socket().display());
        fs::write(
            self.path("inkling.toml"),
            format!("{paths}\ncapacity = '100MB'\nretention_days = 36500\n{settings}"),
        )?;
        Ok(self.path("inkling.toml"))
    }

    fn once(&self, name: &str, make: impl FnOnce(&str) -> Result<()>) -> Result<String> {
        let path = self.path(name);
        if !Path::new(&path).exists() {
            make(&path)?;
        }
        Ok(path)
    }
}

impl Drop for Inputs {
    fn drop(&mut self) {
        let _ = fs::remove_file(self.socket());
    }
}
