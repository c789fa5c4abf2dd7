//! All that the engine thinks of one URL. `inkling explain --json` prints this.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::engine::{Engine, Reason, Verdict};
use super::loading::Saved;
use super::shared::Shared;
use super::site::Site;
use crate::config::{Config, Mode};
use crate::features::{Features, History, Place, UrlKey};
use crate::model::hazard::Driver;
use crate::model::{Classifier, Model};
use crate::policy::Appraisal;
use crate::squid::SquidConf;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Explanation {
    pub url: String,
    /// `None` if it comes from the database alone.
    pub mode: Option<Mode>,
    /// `None` for a URL that has not been seen.
    pub history: Option<Past>,
    pub held: bool,
    pub never_hits: bool,
    /// The rest is as of its latest request or, if it has had none, of a first one of the usual size.
    pub return_chance: Option<f32>,
    pub chances: Vec<Chance>,
    pub drivers: Vec<Driver>,
    /// As of now.
    #[serde(flatten)]
    pub appraisal: Option<Appraisal>,
    /// What its next request would be told: `any`, `none`, or a size limit.
    pub verdict: String,
    pub reason: Reason,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Past {
    pub request_count: u32,
    pub first_seen_ms: i64,
    pub last_seen_ms: i64,
    /// Cacheable requests for other URLs since then.
    pub idle_requests: u64,
    pub last_gap_seconds: Option<f32>,
    pub size_bytes: u64,
    pub fetch_ms: u32,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Chance {
    pub within_requests: u64,
    pub chance: f32,
}

impl Explanation {
    pub(super) fn of(engine: &Engine, url: &str) -> Self {
        let (key, place, now) = (UrlKey::of(url), Place::of(url), engine.tracker.now());
        let history = engine.tracker.get(key);
        let features = history.map_or_else(
            || typical(engine.tracker.preview(key, place)),
            |history| engine.tracker.with_neighbours(*history),
        );
        let (model, mirror) = (engine.model.as_ref().map(|(model, _)| &**model), engine.mirror.as_ref());
        let hazard = model.and_then(|model| if let Model::Hazard(model) = model { Some(model) } else { None });
        let chances = hazard.into_iter().flat_map(|model| model.chances(&features));
        let Verdict { limit, reason } = engine.judge(url);
        Self {
            url: url.to_owned(),
            mode: Some(engine.mode()),
            history: history.map(|history| Past::of(history, now.tick)),
            held: mirror.is_some_and(|mirror| mirror.cache.holds(key)),
            never_hits: mirror.is_some_and(|mirror| mirror.futility.never_hits(key, place.host)),
            return_chance: model.map(|model| model.return_chance(&features)),
            chances: chances.map(|(within_requests, chance)| Chance { within_requests, chance }).collect(),
            drivers: hazard.map(|model| model.drivers(&features)).unwrap_or_default(),
            appraisal: model
                .and(mirror)
                .and_then(|mirror| mirror.cache.policy.appraise(mirror.cache.object(&features), now)),
            verdict: limit.to_string(),
            reason,
        }
    }
}

/// Explains from the database, as a daemon would that had just started on it.
pub fn explain_offline(config: &Config, url: &str) -> Result<Explanation> {
    let saved = Saved::load(config)?;
    let shared = Shared::new(config.clone())?;
    let conf = config.squid_conf.as_deref().and_then(|path| SquidConf::read(path).ok());
    Site::of(config, conf.as_ref(), None).into_iter().for_each(|site| shared.engine().set_site(site));
    saved.hand_over(&shared);
    Ok(Explanation { mode: None, ..Explanation::of(&shared.engine(), url) })
}

fn typical(mut features: Features) -> Features {
    features.history.size = features.traffic.mean_size as u64;
    features
}

impl Past {
    fn of(history: &History, tick: u64) -> Self {
        Self {
            request_count: history.requests,
            first_seen_ms: history.first_ms,
            last_seen_ms: history.last.time_ms,
            idle_requests: tick.saturating_sub(history.last.tick),
            last_gap_seconds: (history.requests > 1).then_some(history.gap_seconds),
            size_bytes: history.size,
            fetch_ms: history.fetch_ms,
        }
    }
}
