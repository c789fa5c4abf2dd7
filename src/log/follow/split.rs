//! Two logs that share Squid's requests between them.
//!
//! A second log line adds about 12% to the CPU time of a hit. So fetches, whose headers matter, count
//! from Inkling's log, and the rest from the log that Squid writes anyway. That one cannot say which
//! query, variant or store ID a hit was for, so such hits are in both, and Inkling's line stands in for the other.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;

use super::find::name_hash;
use crate::log::request::OwnedRequest;
use crate::log::{Checkpoint, Hints, Request, without_query};

/// The checkpoint that says which log the hits were last read from. Its fingerprint is zero for none.
const MARK: u64 = u64::from_be_bytes(*b"hit log ");
/// How long, and how many, of Inkling's lines wait for their native line. Squid's log daemon writes a little late.
const MAX_WAIT_MS: i64 = 10_000;
const MAX_WAITING: usize = 1 << 15;

/// The checkpoint to save, if hits are read from another log now or ever were.
pub fn mark(hit_log: Option<&Path>, saved: &[Checkpoint]) -> Option<Checkpoint> {
    let fingerprint = hit_log.map_or(0, name_hash);
    let is_needed = hit_log.is_some() || saved.iter().any(|checkpoint| checkpoint.id == MARK);
    is_needed.then(|| Checkpoint { id: MARK, fingerprint, passed_over: true, ..Checkpoint::default() })
}

/// What becomes of the lines that the hit log has when following starts.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Past {
    /// Nothing was followed before, so it alone has what came before Inkling's log began.
    Taken,
    /// The hits so far came from elsewhere.
    Skipped,
    /// Its hits count from its checkpoint on.
    Resumed,
}

/// What both lines of one request agree on: its time, its bytes and its duration.
type Likeness = (i64, u64, u32);

pub struct Split {
    /// The place of Squid's own log among those that are followed.
    pub hit_log: usize,
    past: Past,
    /// Hits from Inkling's log, each with a number that tells equal ones apart.
    waiting: BTreeMap<(Likeness, u64), OwnedRequest>,
    arrivals: u64,
    hides_queries: bool,
}

impl Split {
    pub fn new(hit_log: usize, path: &Path, saved: &[Checkpoint]) -> Self {
        let past = match mark(Some(path), saved) {
            _ if saved.is_empty() => Past::Taken,
            Some(mark) if saved.contains(&mark) => Past::Resumed,
            _ => Past::Skipped,
        };
        Self { hit_log, past, waiting: BTreeMap::new(), arrivals: 0, hides_queries: true }
    }

    /// The log that is to be read from its end.
    pub fn latecomer(&self) -> Option<usize> {
        (self.past == Past::Skipped).then_some(self.hit_log)
    }

    /// Delivers the request if it counts from this log. They must come in time order.
    pub fn take(
        &mut self,
        log: usize,
        request: &Request<'_>,
        mut deliver: impl FnMut(&Request<'_>) -> Result<()>,
    ) -> Result<()> {
        let likeness = (request.time_ms, request.bytes, request.elapsed_ms);
        if log != self.hit_log {
            self.leave_past();
            self.hides_queries = request.hints.hides_queries;
            if !request.hints.unfetched {
                return deliver(request);
            }
            self.arrivals += 1;
            self.waiting.insert((likeness, self.arrivals), OwnedRequest::new(request));
            self.forget_before(request.time_ms.saturating_sub(MAX_WAIT_MS));
            return Ok(());
        }
        let is_past = self.past == Past::Taken;
        if !is_past && !request.hints.unfetched {
            return Ok(());
        }
        let cut = without_query(request.url);
        let mut alike = self.waiting.range((likeness, 0)..=(likeness, u64::MAX));
        if let Some((&key, richer)) = alike.find(|(_, other)| without_query(other.get().asked_as()) == cut) {
            deliver(&richer.get())?;
            self.waiting.remove(&key);
            return Ok(());
        }
        let url = if self.hides_queries { cut } else { request.url };
        deliver(&Request { url, hints: Hints { sized_elsewhere: !is_past, ..request.hints }, ..*request })
    }

    pub fn leave_past(&mut self) {
        self.past = Past::Resumed;
    }

    fn forget_before(&mut self, time_ms: i64) {
        while self.waiting.len() > MAX_WAITING
            || self.waiting.first_key_value().is_some_and(|(((oldest_ms, ..), _), _)| *oldest_ms < time_ms)
        {
            self.waiting.pop_first();
        }
    }
}
