//! The two tables of an export. They have no unsigned type, which Spark lacks.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::days::Cell::{self, Flag, Integer, Null, Real, Small, Text};
use super::days::DailyFiles;
use crate::report::Class;
use crate::store::Store;
use crate::store::fleet::{Record, UrlFeatures, UrlLookahead};

const TABLES: [&str; 2] = ["requests", "url_features"];
/// Read from one snapshot.
const PAGE: usize = 1 << 16;

const REQUESTS: &str = "message requests {
    required int64 time (TIMESTAMP(MILLIS, true));
    required int64 id;
    required int64 url_key;
    required binary url (STRING);
    required binary host (STRING);
    required int64 client;
    required binary method (STRING);
    required binary result (STRING);
    required int32 status;
    required binary content_type (STRING);
    required int64 bytes;
    optional int64 object_bytes;
    required int64 elapsed_ms;
    optional int64 fresh_seconds;
    required boolean cacheable;
    required boolean hit;
}";

const URL_FEATURES: &str = "message url_features {
    required int64 url_key;
    required binary url (STRING);
    required binary host (STRING);
    required binary content_type (STRING);
    required int64 first_seen (TIMESTAMP(MILLIS, true));
    required int64 last_seen (TIMESTAMP(MILLIS, true));
    optional int64 size_bytes;
    optional int64 fetch_ms;
    required int64 requests;
    required int64 window_requests;
    required int64 clients;
    required int64 hits;
    required int64 bytes;
    optional double last_gap_seconds;
    optional double score;
    required boolean held;
}";

#[derive(Serialize)]
pub struct Written {
    pub requests: u64,
    pub urls: u64,
    /// Those with requests.
    pub days: u64,
}

/// Each table appears whole or not at all. `progress` is told the rows done and their number.
pub fn write(store: &Store, folder: &Path, progress: impl Fn(u64, u64)) -> Result<Written> {
    for path in TABLES.map(|table| folder.join(table)) {
        // It may have days that the database no longer has.
        ensure!(
            path.symlink_metadata().is_err(),
            "{} exists already; name another folder, or remove it",
            path.display()
        );
    }
    let attempt = || {
        fs::create_dir_all(folder)?;
        let draft = tempfile::Builder::new().prefix(".export").tempdir_in(folder)?;
        let written = write_tables(store, draft.path(), progress)?;
        TABLES.iter().try_for_each(|table| fs::rename(draft.path().join(table), folder.join(table)))?;
        anyhow::Ok(written)
    };
    attempt().with_context(|| format!("cannot export to {}", folder.display()))
}

fn write_tables(store: &Store, folder: &Path, progress: impl Fn(u64, u64)) -> Result<Written> {
    let all = store.request_count()? + store.url_count()?;
    let last_id = store.hours()?.iter().filter_map(|hour| hour.last_id).max().unwrap_or(0);
    let (mut requests, mut cache) = (DailyFiles::new(&folder.join(TABLES[0]), REQUESTS)?, UrlLookahead::default());
    let mut next = Some(0);
    while let Some(first_id) = next {
        progress(requests.rows, all);
        next = store.records(first_id..=last_id, PAGE, &mut cache, |record| {
            requests.add(Record::split_id(record.id).0, &request_cells(record))
        })?;
    }
    requests.close()?;
    let mut urls = DailyFiles::new(&folder.join(TABLES[1]), URL_FEATURES)?;
    store.url_features(|url| {
        if urls.rows.is_multiple_of(PAGE as u64) {
            progress(requests.rows + urls.rows, all);
        }
        urls.add(url.last_seen_ms, &url_cells(&url))
    })?;
    urls.close()?;
    Ok(Written { requests: requests.rows, urls: urls.rows, days: requests.days })
}

fn request_cells<'a>(record: &Record<'a>) -> [Cell<'a>; 16] {
    let (request, access) = record.replay();
    [
        Integer(request.time_ms),
        Integer(record.id),
        Integer(record.url_key),
        Text(record.url),
        Text(Class::of(&request, access.as_ref()).host(&request)),
        // With the sign that it has in SQLite.
        Integer((record.client as i32).into()),
        Text(record.method),
        Text(record.result),
        Small(record.status.into()),
        Text(record.content_type),
        Integer(record.bytes as i64),
        if record.whole { Integer(record.object_bytes as i64) } else { Null },
        Integer(record.elapsed_ms.into()),
        record.fresh_seconds.map_or(Null, |seconds| Integer(seconds.into())),
        Flag(record.cacheable),
        Flag(record.hit),
    ]
}

fn url_cells(url: &UrlFeatures) -> [Cell<'_>; 16] {
    [
        Integer(url.url_key),
        Text(&url.url),
        Text(&url.host),
        Text(&url.content_type),
        Integer(url.first_seen_ms),
        Integer(url.last_seen_ms),
        url.size_bytes.map_or(Null, Integer),
        url.fetch_ms.map_or(Null, Integer),
        Integer(url.requests),
        Integer(url.window_requests),
        Integer(url.clients),
        Integer(url.hits),
        Integer(url.bytes),
        url.last_gap_seconds.map_or(Null, Real),
        url.score.map_or(Null, Real),
        Flag(url.held),
    ]
}
