//! Sends a trace through a lab's Squid, one call at a time, and counts hits at the origin.
//!
//! Squid's clock shows the trace's times. The pace is set by conditions and never by time: every so
//! often the replay waits until the daemon has caught up and the store is back under its low watermark,
//! as it would be in real traffic.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Seek, SeekFrom};
use std::net::Ipv4Addr;

use anyhow::{Result, ensure};
use chrono::TimeDelta;
use indicatif::ProgressBar;
use serde::Serialize;

use super::process::wait_for;
use super::trace::{Call, Visit};
use super::{Daemon, Lab, Reply, Trace};
use crate::cache::{Layout, StoreKind, Tally};
use crate::squid::http::Response;
use crate::squid::{SquidConf, StoreAction, StoreEvent, StoreType};

/// The most requests by which the daemon may lag.
const MAX_LAG: u64 = 32;
/// The share of the capacity that may be fetched between two looks at the store. It is well within
/// the daemon's headroom, or Squid would trim what a daemon at the trace's real pace had made room for.
const MAX_GROWTH: f64 = 0.007;
/// Without `faketime` each trim is a second's wait, so go as far as fits under a full store.
const MAX_GROWTH_IN_REAL_TIME: f64 = 0.08;

pub struct Replay<'a> {
    pub daemon: Option<&'a mut Daemon>,
    /// The share of requests that only warm the cache.
    pub warmup: f64,
    pub progress: ProgressBar,
}

/// Figures for the requests after the warm-up.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Measurement {
    pub requests: u64,
    pub hit_ratio: f64,
    pub byte_hit_ratio: f64,
    /// The share of the logged fetch times that hits would have saved.
    pub latency_saving_ratio: f64,
    pub written_ratio: f64,
    pub written_bytes: u64,
    /// Requests that Squid answered with an error. They count as misses.
    pub errors: u64,
}

impl<'a> Replay<'a> {
    pub fn new(daemon: Option<&'a mut Daemon>) -> Self {
        Self { daemon, warmup: 0.3, progress: ProgressBar::hidden() }
    }

    pub fn run(mut self, lab: &mut Lab, trace: &Trace) -> Result<Measurement> {
        let low_watermark = SquidConf::read(&lab.path("squid.conf"))?.storage().low_watermark.unwrap_or(1.0);
        let max_growth = if lab.clock.is_fake() { MAX_GROWTH } else { MAX_GROWTH_IN_REAL_TIME };
        let (max_growth, start) = (lab.setup.capacity_bytes as f64 * max_growth, lab.clock.now());
        // The daemon has read, or will read, whatever was logged before.
        let mut logged = lab.read("access.log").lines().count() as u64;
        let access_log = File::open(lab.path("access.log"))?;
        let warm = (trace.len() as f64 * self.warmup) as usize;
        let (mut tally, mut errors, disk) = (Tally::default(), 0, Layout::single(StoreKind::Ufs, 0));
        let (mut growth, mut store_log_start, mut trimmed_at) = (0, 0, None);

        for (index, (call, Visit { client, time_ms, fetch_ms, .. })) in trace.requests().enumerate() {
            if index == warm {
                store_log_start = fs::metadata(lab.path("store.log"))?.len();
            }
            // A dense log would set the clock back behind the last trim, and put the next one ever further off.
            let due = start + TimeDelta::milliseconds(time_ms - i64::from(fetch_ms));
            lab.clock.set(trimmed_at.map_or(due, |trimmed_at| due.max(trimmed_at)))?;
            let (log_size, before) = (access_log.metadata()?.len(), [lab.origin.requests(), lab.origin.bytes()]);
            let responses = send(lab, call, client, fetch_ms)?;
            // Or the next move of its clock would count as part of this request.
            wait_for("Squid has logged the request", || Ok(access_log.metadata()?.len() > log_size))?;
            let (fetches, origin_bytes) = (lab.origin.requests() - before[0], lab.origin.bytes() - before[1]);
            let (requests, size) = (responses.len() as u64, call.reply.size);
            let failed =
                responses.iter().filter(|response| ![call.reply.status, 206].contains(&response.status)).count() as u64;
            let is_wrong = |response: &Response| response.status == 200 && response.body_bytes != size;
            ensure!(!responses.iter().any(is_wrong), "{} came with a wrong size", call.url);
            if index >= warm {
                let hits = requests.saturating_sub(fetches.max(failed));
                errors += failed;
                tally.requests += requests;
                tally.hits += hits;
                tally.bytes +=
                    responses.iter().map(|sent| if sent.status == 206 { sent.body_bytes } else { size }).sum::<u64>();
                tally.origin_bytes += origin_bytes.max(failed * size);
                tally.fetch_ms += requests * u64::from(fetch_ms);
                tally.saved_ms += hits * u64::from(fetch_ms);
            }

            logged += requests;
            growth += if fetches == 0 { 0 } else { disk.pools[0].space(size) };
            let has_grown = growth as f64 >= max_growth || index + 1 == trace.len();
            if let Some(daemon) = self.daemon.as_mut().filter(|_| has_grown || logged.is_multiple_of(MAX_LAG)) {
                daemon.catch_up(logged)?;
            }
            if has_grown {
                trimmed_at = let_squid_trim(lab, low_watermark)?.then(|| lab.clock.now()).or(trimmed_at);
                growth = 0;
            }
            self.progress.inc(1);
        }
        tally.written_bytes = stored_since(lab, store_log_start)?;
        Ok(Measurement {
            requests: tally.requests,
            hit_ratio: tally.hit_ratio(),
            byte_hit_ratio: tally.byte_hit_ratio(),
            latency_saving_ratio: tally.latency_saving_ratio(),
            written_ratio: tally.written_ratio(),
            written_bytes: tally.written_bytes,
            errors,
        })
    }
}

fn send(lab: &mut Lab, call: &Call, client: u32, fetch_ms: u32) -> Result<Vec<Response>> {
    let reply = Reply { fetch_ms, ..call.reply.clone() }.header();
    let client = format!("X-Forwarded-For: {}", Ipv4Addr::from_bits(10 << 24 | client & 0xff_ffff));
    let headers: Vec<&str> = [&reply, &client].into_iter().chain(&call.header).map(String::as_str).collect();
    match call.clients {
        1 => Ok(vec![lab.request("GET", call.url.as_bytes(), &headers)?.response]),
        clients => lab.rush(&call.url, &headers, clients),
    }
}

/// Returns whether its clock had to be moved for that.
fn let_squid_trim(lab: &Lab, low_watermark: f64) -> Result<bool> {
    // These make room as they go.
    if matches!(lab.setup.store, StoreType::Rock | StoreType::Memory) {
        return Ok(false);
    }
    let mut has_skipped = false;
    wait_for("Squid has trimmed its store", || {
        let stores = lab.storage()?.stores;
        let trimmed = stores.iter().all(|store| store.used_bytes as f64 <= store.capacity_bytes as f64 * low_watermark);
        if !trimmed {
            lab.skip_seconds(1)?;
            has_skipped = true;
        }
        Ok(trimmed)
    })?;
    Ok(has_skipped)
}

fn stored_since(lab: &Lab, offset: u64) -> Result<u64> {
    let mut log = BufReader::new(File::open(lab.path("store.log"))?);
    log.seek(SeekFrom::Start(offset))?;
    log.split(b'\n').try_fold(0, |total, line| {
        let line = line?;
        let line = String::from_utf8_lossy(&line);
        let stored = StoreEvent::parse(&line).filter(|event| event.action == StoreAction::Stored);
        // Squid stores a digest of its own every hour.
        let stored = stored.filter(|event| event.url.is_none_or(|url| !url.contains("/squid-internal-")));
        Ok(total + stored.and_then(|event| event.bytes).unwrap_or(0))
    })
}
