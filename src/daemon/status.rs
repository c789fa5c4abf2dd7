//! What the daemon says of itself. `inkling status --json` prints this, so no field may ever go.

use serde::{Deserialize, Serialize};

use super::gain::Gain;
use super::recording::Health;
use crate::aliases::{Aliases, Summary};
use crate::cache::{Cache, Layout, PoolSpec};
use crate::config::{Config, Mode};
use crate::engine::{Counters, Engine, ModelInfo};
use crate::fleet::Progress;
use crate::policy::Objective;

pub(super) const UNKNOWN_SIZE: &str =
    "the cache's size is unknown, so everything is stored as usual; set `capacity` or `squid_conf`";
/// Steering keeps a store a little under the mark at which Squid trims it.
const NEARLY_FULL: f64 = 0.97;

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
    #[serde(rename = "standing_aside")]
    pub falls_back: bool,
    pub capacity_bytes: Option<u64>,
    pub tracked_urls: usize,
    pub held_objects: usize,
    pub held_bytes: u64,
    /// What the cache manager last said, and whether a store was then as full as Squid lets it be.
    #[serde(default)]
    pub squid_used_bytes: Option<u64>,
    #[serde(default)]
    pub squid_is_full: bool,
    pub model: Option<ModelInfo>,
    /// `None` where aliases are off.
    #[serde(default)]
    pub aliases: Option<Summary>,
    #[serde(flatten)]
    pub counters: Counters,
    pub database: Health,
    pub gain: Gain,
    #[serde(default)]
    pub fleet: Option<Progress>,
}

impl Status {
    pub(super) fn of(engine: &Engine, database: Health) -> Self {
        let (config, live) = (&engine.config, engine.shadows.as_ref().map(|shadows| shadows.live()));
        let (layout, used) = (engine.proxy.as_ref().map(|proxy| &proxy.layout), engine.squid_used.as_ref());
        let mut counters = engine.counters;
        counters.purges.pending += engine.victims() as u64;
        let is_full = |(store, used): (&PoolSpec, &u64)| *used as f64 >= store.room as f64 * NEARLY_FULL;
        Self {
            version: env!("CARGO_PKG_VERSION").into(),
            mode: engine.mode(),
            configured_mode: config.mode,
            notes: notes(engine).into_iter().chain(database.fault.clone()).collect(),
            policy: config.policy.to_string(),
            objective: config.objective,
            loading: engine.loading || engine.needs_rebuild(),
            training: engine.training.is_some(),
            falls_back: live.is_some_and(|live| live.falls_back),
            capacity_bytes: layout.map(Layout::capacity),
            tracked_urls: engine.tracker.histories().len(),
            held_objects: live.map_or(0, |live| live.len() * live.one_in() as usize),
            held_bytes: live.map_or(0, |live| live.used().saturating_mul(live.one_in())),
            squid_used_bytes: used.map(|used| used.iter().copied().fold(0, u64::saturating_add)),
            squid_is_full: layout.zip(used).is_some_and(|(layout, used)| layout.stores().zip(used).any(is_full)),
            model: engine.model.as_ref().map(|(_, info)| *info),
            aliases: engine.aliases.as_ref().filter(|_| config.aliases).map(Aliases::summary),
            counters,
            database,
            gain: Gain::of(engine),
            fleet: None,
        }
    }
}

fn notes(engine: &Engine) -> Vec<String> {
    let mut notes: Vec<String> = engine.control_fault.iter().chain(&engine.load_fault).cloned().collect();
    if engine.config.aliases {
        notes.extend(engine.alias_fault.clone());
        notes.extend(match &engine.join_setting {
            None => {
                Some("no URLs are joined, since Squid takes no store IDs from Inkling; see `inkling doctor`".into())
            }
            Some(setting) => (!setting.always_revalidates)
                .then(|| "under `collapsed_forwarding` or `offline_mode`, signed URLs are not joined".into()),
        });
    }
    notes.extend(engine.page_note());
    match &engine.shadows {
        _ if engine.loading => notes.push("loading; everything is stored as usual meanwhile".into()),
        None => notes.extend(engine.proxy.is_none().then(|| UNKNOWN_SIZE.into())),
        Some(shadows) => {
            let Config { mode, control_port, .. } = *engine.config;
            notes.extend(engine.obstacle().and_then(|obstacle| match mode {
                Mode::Steer => Some(format!("not purging: {obstacle}")),
                Mode::Observe if control_port.is_some() => {
                    Some(format!("`steer` would fall back to `admit`: {obstacle}"))
                }
                _ => None,
            }));
            if engine.mode() == Mode::Admit && engine.collapses() {
                notes.push("under `collapsed_forwarding` nothing is refused, so only mode steer can gain".into());
            }
            if shadows.stock().is_some_and(Cache::is_erratic) {
                notes.push(
                    "without a `cache_dir` a stock Squid is erratic, so the gain may be off by some points".into(),
                );
            }
            if shadows.live().falls_back {
                notes.push(
                    "falling back, since Squid's own policy has lately done better, or the traffic has shifted".into(),
                );
            }
        }
    }
    notes
}
