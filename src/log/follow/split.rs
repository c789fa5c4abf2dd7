//! Two logs that share Squid's requests between them.
//!
//! A second log line costs Squid an eighth of a hit. So Inkling's log gets only the fetches, whose
//! headers matter, and the rest is read from the log that Squid writes anyway.

use std::path::Path;

use super::find::name_hash;
use crate::log::{Checkpoint, Hints, Request};

/// The checkpoint that says which log the hits were last read from. Its fingerprint is zero for none.
const MARK: u64 = u64::from_be_bytes(*b"hit log ");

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

pub struct Split {
    /// The place of Squid's own log among those that are followed.
    hit_log: usize,
    past: Past,
}

impl Split {
    pub fn new(hit_log: usize, path: &Path, saved: &[Checkpoint]) -> Self {
        let past = match mark(Some(path), saved) {
            _ if saved.is_empty() => Past::Taken,
            Some(mark) if saved.contains(&mark) => Past::Resumed,
            _ => Past::Skipped,
        };
        Self { hit_log, past }
    }

    /// The log that is to be read from its end.
    pub fn latecomer(&self) -> Option<usize> {
        (self.past == Past::Skipped).then_some(self.hit_log)
    }

    /// The request, if it counts from this log. They must come in time order.
    pub fn take<'a>(&mut self, log: usize, request: &Request<'a>) -> Option<Request<'a>> {
        let is_hit_log = log == self.hit_log;
        if !is_hit_log {
            self.leave_past();
        }
        let takes_all = self.past == Past::Taken;
        let hints = Hints { sized_elsewhere: is_hit_log && !takes_all, ..request.hints };
        (takes_all || hints.unfetched == is_hit_log).then_some(Request { hints, ..*request })
    }

    pub fn leave_past(&mut self) {
        self.past = Past::Resumed;
    }
}
