//! Sends a trace through a lab's Squid, one request at a time, and counts hits at the origin.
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
use super::trace::Visit;
use super::{Daemon, Lab, Reply, Trace};
use crate::sim::StoreKind;
use crate::squid::{SquidConf, StoreAction, StoreEvent, StoreType};
use crate::text::ratio;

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

#[derive(Default)]
struct Tally {
    requests: u64,
    bytes: u64,
    fetch_ms: u64,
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
        let (mut all, mut hits, mut errors) = (Tally::default(), Tally::default(), 0);
        let (mut growth, mut store_log_start) = (0, 0);

        for (index, (object, Visit { client, time_ms, fetch_ms, .. })) in trace.requests().enumerate() {
            if index == warm {
                store_log_start = fs::metadata(lab.path("store.log"))?.len();
            }
            lab.clock.set(start + TimeDelta::milliseconds(time_ms - i64::from(fetch_ms)))?;
            let reply = Reply { content_type: object.content_type.clone(), fetch_ms, ..Reply::sized(object.size) };
            let client = format!("X-Forwarded-For: {}", Ipv4Addr::from_bits(10 << 24 | client & 0xff_ffff));
            let log_size = access_log.metadata()?.len();
            let fetched = lab.request("GET", object.url.as_bytes(), &[&reply.header(), &client])?;
            // Or the next move of its clock would count as part of this request.
            wait_for("Squid has logged the request", || Ok(access_log.metadata()?.len() > log_size))?;
            let served = fetched.response.status == 200;
            ensure!(!served || fetched.response.body_bytes == object.size, "{} came with a wrong size", object.url);
            if index >= warm {
                errors += u64::from(!served);
                for tally in [Some(&mut all), fetched.hit.then_some(&mut hits)].into_iter().flatten() {
                    tally.requests += 1;
                    tally.bytes += object.size;
                    tally.fetch_ms += u64::from(fetch_ms);
                }
            }

            logged += 1;
            growth += if fetched.hit { 0 } else { StoreKind::Ufs.space(object.size) };
            let has_grown = growth as f64 >= max_growth || index + 1 == trace.len();
            if let Some(daemon) = self.daemon.as_mut().filter(|_| has_grown || logged.is_multiple_of(MAX_LAG)) {
                daemon.catch_up(logged)?;
            }
            if has_grown {
                let_squid_trim(lab, low_watermark)?;
                growth = 0;
            }
            self.progress.inc(1);
        }
        let written_bytes = stored_since(lab, store_log_start)?;
        Ok(Measurement {
            requests: all.requests,
            hit_ratio: ratio(hits.requests, all.requests),
            byte_hit_ratio: ratio(hits.bytes, all.bytes),
            latency_saving_ratio: ratio(hits.fetch_ms, all.fetch_ms),
            written_ratio: ratio(written_bytes, all.bytes),
            written_bytes,
            errors,
        })
    }
}

fn let_squid_trim(lab: &Lab, low_watermark: f64) -> Result<()> {
    // These make room as they go.
    if matches!(lab.setup.store, StoreType::Rock | StoreType::Memory) {
        return Ok(());
    }
    wait_for("Squid has trimmed its store", || {
        let stores = lab.storage()?.stores;
        let trimmed = stores.iter().all(|store| store.used_bytes as f64 <= store.capacity_bytes as f64 * low_watermark);
        if !trimmed {
            lab.skip_seconds(1)?;
        }
        Ok(trimmed)
    })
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
