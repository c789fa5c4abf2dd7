//! The store against the engine's own `Tracker`, and against itself under other orders of reading.

mod features;
mod limits;
mod once;

use std::path::PathBuf;

use rusqlite::types::Value;
use tempfile::TempDir;

use super::write::Added;
use super::{IngestOptions, Store};
use crate::features::Window;
use crate::log::{Options, Reader};

/// 1 January 2020.
const START_MS: i64 = 1_577_836_800_000;
const DAY_MS: i64 = 86_400_000;

struct Scratch {
    folder: TempDir,
    store: Store,
    options: IngestOptions,
}

impl Scratch {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("inkling.db");
        // One salt for all, so that databases can be compared.
        Store::open(&path).unwrap().db.execute("UPDATE state SET client_salt = 7", []).unwrap();
        let options = IngestOptions { window: Window::default(), memory: usize::MAX };
        Self { store: Store::open(&path).unwrap(), folder, options }
    }

    fn with(lines: &[String]) -> Self {
        let mut scratch = Self::new();
        scratch.ingest(lines);
        scratch
    }

    fn log(&self, lines: &[String]) -> PathBuf {
        let path = self.folder.path().join("access.log");
        std::fs::write(&path, lines.concat()).unwrap();
        path
    }

    fn ingest(&mut self, lines: &[String]) -> Added {
        let mut logs = Reader::open(&[self.log(lines)], &Options::default()).unwrap();
        self.store.ingest(&mut logs, self.options, |_, _| ()).unwrap()
    }

    fn rows(&self, sql: &str) -> Vec<Vec<Value>> {
        let mut statement = self.store.db.prepare(sql).unwrap();
        let columns = statement.column_count();
        let rows = statement.query_map([], |row| (0..columns).map(|column| row.get(column)).collect());
        rows.unwrap().map(Result::unwrap).collect()
    }

    fn number(&self, sql: &str) -> i64 {
        self.store.db.query_row(sql, [], |row| row.get(0)).unwrap()
    }

    #[track_caller]
    fn assert_same_as(&self, other: &Self) {
        let tables = ["url_features", "hosts", "hourly_totals", "last_visits", "request_log"];
        let queries = tables.map(|table| format!("SELECT * FROM {table}"));
        for sql in queries.iter().map(String::as_str).chain(["SELECT tick, urls FROM state"]) {
            let (ours, theirs) = (self.rows(sql), other.rows(sql));
            assert_eq!(ours.len(), theirs.len(), "{sql}");
            assert_eq!(ours.iter().zip(&theirs).find(|(ours, theirs)| ours != theirs), None, "{sql}");
        }
    }
}

fn line(time_ms: i64, url: &str) -> String {
    let (seconds, ms) = (time_ms / 1000, time_ms % 1000);
    format!("{seconds}.{ms:03} 5 10.0.0.1 TCP_MISS/200 900 GET http://example.com/{url} - HIER_NONE/- text/html\n")
}

/// Generated lines of every kind that the features treat differently, each later than the last.
fn varied(count: usize) -> Vec<String> {
    let mut random = fastrand::Rng::with_seed(5);
    let mut time_ms = START_MS;
    let results = ["TCP_MISS/200", "TCP_MISS/200", "TCP_HIT/200", "TCP_IMS_HIT/304", "TCP_MISS/206", "TCP_MISS/404"];
    let next = |_| {
        time_ms += random.i64(1..60_000);
        let most = random.usize(1..count / 4);
        let (url, client, bytes) = (random.usize(..most), random.u8(..20), random.u32(..99_999));
        let result = random.choice(results).unwrap();
        let media_type = random.choice(["text/html", "image/png", "text/css", "-"]).unwrap();
        format!(
            "{}.{:03} {} 10.0.0.{client} {result} {bytes} GET http://h{}.example/{url}.gif - HIER_NONE/- {media_type}\n",
            time_ms / 1000,
            time_ms % 1000,
            random.u16(..),
            url % 7
        )
    };
    (0..count).map(next).collect()
}
