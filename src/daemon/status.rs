//! What the daemon says of itself. `inkling status --json` prints this, so no field may ever go.

use serde::{Deserialize, Serialize};

use super::engine::Engine;
use super::recording::Health;
use crate::config::{Config, Mode};
use crate::features::Access;
use crate::model::{Candidate, ModelKind};
use crate::policy::{Limit, Objective};
use crate::sim::{Guard, Tally};
use crate::squid::PurgeOutcome;
use crate::text::ratio;

pub(super) const UNKNOWN_SIZE: &str =
    "the cache's size is unknown, so everything is stored as usual; set `capacity` or `squid_conf`";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    /// What it does now, which is `admit` where `steer` cannot help.
    pub mode: Mode,
    pub configured_mode: Mode,
    pub notes: Vec<String>,
    pub policy: String,
    pub objective: Objective,
    pub loading: bool,
    pub training: bool,
    pub standing_aside: bool,
    pub capacity_bytes: Option<u64>,
    pub tracked_urls: usize,
    pub held_objects: usize,
    pub held_bytes: u64,
    pub model: Option<ModelInfo>,
    #[serde(flatten)]
    pub counters: Counters,
    pub database: Health,
    pub gain: Gain,
}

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

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Gain {
    /// What Squid's log shows.
    pub measured: Ratios,
    /// What two twins of the store make of a sample of the same requests.
    pub estimated: Option<Estimate>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Estimate {
    pub sampled_requests: u64,
    pub stock: Ratios,
    pub inkling: Ratios,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Ratios {
    pub hit_ratio: f64,
    pub byte_hit_ratio: f64,
    /// The access log does not tell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub written_ratio: Option<f64>,
}

impl Status {
    pub(super) fn of(engine: &Engine, database: Health) -> Self {
        let (config, mirror, log) = (&engine.config, engine.mirror.as_ref(), &engine.counters.log);
        let mut counters = engine.counters;
        counters.purges.pending += engine.victims() as u64;
        let measured = Ratios {
            hit_ratio: ratio(log.hits, log.cacheable),
            byte_hit_ratio: ratio(log.hit_bytes, log.bytes),
            written_ratio: None,
        };
        Self {
            version: env!("CARGO_PKG_VERSION").into(),
            mode: engine.mode(),
            configured_mode: config.mode,
            notes: notes(engine).into_iter().chain(database.fault.clone()).collect(),
            policy: config.policy.to_string(),
            objective: config.objective,
            loading: engine.loading,
            training: engine.training.is_some(),
            standing_aside: mirror.is_some_and(|mirror| mirror.guard.stands_aside()),
            capacity_bytes: mirror.map(|mirror| mirror.site.capacity),
            tracked_urls: engine.tracker.histories().len(),
            held_objects: mirror.map_or(0, |mirror| mirror.cache.len()),
            held_bytes: mirror.map_or(0, |mirror| mirror.cache.used()),
            model: engine.model.as_ref().map(|(_, info)| *info),
            counters,
            database,
            gain: Gain { measured, estimated: mirror.map(|mirror| Estimate::of(&mirror.guard)) },
        }
    }
}

fn notes(engine: &Engine) -> Vec<String> {
    let mut notes: Vec<String> = engine.control_fault.iter().cloned().collect();
    match &engine.mirror {
        _ if engine.loading => notes.push("loading the database; everything is stored as usual meanwhile".into()),
        None => notes.push(UNKNOWN_SIZE.into()),
        Some(mirror) => {
            let Config { mode, control_port, .. } = *engine.config;
            notes.extend(mirror.site.obstacle.as_ref().and_then(|obstacle| match mode {
                Mode::Steer => Some(format!("not purging: {obstacle}")),
                Mode::Observe if control_port.is_some() => {
                    Some(format!("`steer` would fall back to `admit`: {obstacle}"))
                }
                _ => None,
            }));
            if mirror.guard.stands_aside() {
                notes.push("standing aside, since Squid's own policy has lately done better".into());
            }
        }
    }
    notes
}

impl ModelInfo {
    pub(super) fn of(version: Option<i64>, candidate: &Candidate) -> Self {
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
    pub(super) fn count(&mut self, access: &Access, sent_bytes: u64) {
        self.cacheable += 1;
        self.hits += u64::from(access.hit);
        self.bytes = self.bytes.saturating_add(sent_bytes);
        self.hit_bytes = self.hit_bytes.saturating_add(if access.hit { sent_bytes } else { 0 });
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
    pub(super) fn count(&mut self, outcome: PurgeOutcome) {
        self.sent += 1;
        *match outcome {
            PurgeOutcome::Removed => &mut self.removed,
            PurgeOutcome::Absent => &mut self.absent,
            PurgeOutcome::Refused => &mut self.refused,
        } += 1;
    }
}

impl Estimate {
    fn of(guard: &Guard) -> Self {
        let ratios = |tally: &Tally| Ratios {
            hit_ratio: tally.hit_ratio(),
            byte_hit_ratio: tally.byte_hit_ratio(),
            written_ratio: Some(tally.written_ratio()),
        };
        Self {
            sampled_requests: guard.stock.tally.requests,
            stock: ratios(&guard.stock.tally),
            inkling: ratios(&guard.steered.tally),
        }
    }
}
