//! What the engine counts. `inkling status --json` prints these, so no field may ever go.

use serde::{Deserialize, Serialize};

use crate::features::Access;
use crate::model::{Candidate, ModelKind};
use crate::policy::Limit;
use crate::squid::PurgeOutcome;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct ModelInfo {
    /// `None` if the database could not take it.
    pub version: Option<i64>,
    pub kind: ModelKind,
    pub examples: u64,
    pub trained_until_ms: i64,
    pub log_loss: f64,
    pub baseline_log_loss: f64,
    pub auc: f64,
}

/// All since the daemon started.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Counters {
    pub log: LogCounters,
    pub verdicts: VerdictCounters,
    pub purges: PurgeCounters,
    #[serde(default)]
    pub shadow: ShadowCounters,
    #[serde(default)]
    pub pages: PageCounters,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct LogCounters {
    pub requests: u64,
    pub malformed: u64,
    /// These four are of cacheable requests.
    pub cacheable: u64,
    pub hits: u64,
    pub bytes: u64,
    pub hit_bytes: u64,
    pub lag_bytes: u64,
    pub newest_ms: Option<i64>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct VerdictCounters {
    pub asked: u64,
    pub admitted: u64,
    pub limited: u64,
    pub refused: u64,
    /// Refused objects whose next request was a miss, and those whose next was a hit.
    pub obeyed: u64,
    pub disobeyed: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct PurgeCounters {
    pub sent: u64,
    pub removed: u64,
    pub absent: u64,
    pub refused: u64,
    pub pending: u64,
}

/// The HTML pages that `object-features` wanted from Squid's cache.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct PageCounters {
    pub read: u64,
    /// Squid did not serve a copy, or its encoding is unknown.
    pub unreadable: u64,
    /// Too large, its query is unknown, or too many were waiting.
    pub skipped: u64,
    pub pending: u64,
}

/// How well the live shadow foretells Squid, on requests for whole objects.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ShadowCounters {
    pub checked: u64,
    /// Hits on objects that it lacked, and misses on objects that it held.
    pub unexpected_hits: u64,
    pub unexpected_misses: u64,
}

impl ModelInfo {
    pub fn of(version: Option<i64>, candidate: &Candidate) -> Self {
        Self {
            version,
            kind: candidate.model.kind(),
            examples: candidate.examples,
            trained_until_ms: candidate.trained_until.time_ms,
            log_loss: candidate.quality.log_loss,
            baseline_log_loss: candidate.baseline.log_loss,
            auc: candidate.quality.auc,
        }
    }
}

impl LogCounters {
    pub(super) fn count(&mut self, access: &Access) {
        self.cacheable += 1;
        self.hits += u64::from(access.hit);
        self.bytes = self.bytes.saturating_add(access.sent);
        self.hit_bytes = self.hit_bytes.saturating_add(if access.hit { access.sent } else { 0 });
        self.newest_ms = Some(access.time_ms);
    }
}

impl VerdictCounters {
    pub(super) fn count(&mut self, limit: Limit) {
        self.asked += 1;
        *match limit {
            Limit::Any => &mut self.admitted,
            Limit::UpTo(_) => &mut self.limited,
            Limit::Nothing => &mut self.refused,
        } += 1;
    }

    pub(super) fn check(&mut self, refused_object_hit: bool) {
        *if refused_object_hit { &mut self.disobeyed } else { &mut self.obeyed } += 1;
    }
}

impl PurgeCounters {
    pub fn count(&mut self, outcome: PurgeOutcome) {
        self.sent += 1;
        *match outcome {
            PurgeOutcome::Removed => &mut self.removed,
            PurgeOutcome::Absent => &mut self.absent,
            PurgeOutcome::Refused => &mut self.refused,
        } += 1;
    }
}

impl ShadowCounters {
    pub(super) fn count(&mut self, hit: bool, held: bool) {
        self.checked += 1;
        self.unexpected_hits += u64::from(hit && !held);
        self.unexpected_misses += u64::from(held && !hit);
    }
}
