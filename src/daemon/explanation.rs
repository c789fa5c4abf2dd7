//! All that the engine thinks of one URL. `inkling explain --json` prints this.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::loading::{SavedState, rebuild};
use super::shared::Shared;
use crate::cache::{Cache, Diagnosis};
use crate::config::{Config, Mode};
use crate::engine::{Engine, Proxy, Reason, Verdict};
use crate::features::{Features, History, Place, UrlKey};
use crate::log::QueryId;
use crate::model::hazard::Driver;
use crate::model::{Classifier, Model};
use crate::policy::{Appraisal, Limit, Rung, Terms};
use crate::squid::Control;
use crate::steering::at_rung;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Explanation {
    pub url: String,
    /// `None` if it comes from the database alone.
    pub mode: Option<Mode>,
    /// `None` for a URL that has not been seen.
    pub history: Option<Past>,
    pub held: bool,
    pub never_hits: bool,
    /// `None` if none is remembered.
    #[serde(default)]
    pub latest_miss: Option<Diagnosis>,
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
    /// Why the policy says so, if it is the policy that decides.
    #[serde(default)]
    pub admission: Option<Admission>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Admission {
    /// The size that was weighed. For an unknown one, it is in the first class of sizes that is refused.
    pub size_bytes: u64,
    /// It has come back so soon that it is stored without being weighed.
    pub is_repeat: bool,
    /// `None` then, while the cache has room, and under a policy that has no such terms.
    pub terms: Option<Terms>,
}

impl Admission {
    fn of(live: &Cache, preview: &Features, limit: Limit) -> Self {
        let weighed = match limit {
            _ if preview.history.size_known => *preview,
            Limit::Nothing => at_rung(preview, Rung::ALL[0]),
            Limit::UpTo(rung) => at_rung(preview, Rung::ladder().find(|next| *next > rung).unwrap_or(rung)),
            Limit::Any => typical(*preview),
        };
        let (policy, object) = live.applicant(&weighed);
        Self { size_bytes: weighed.history.size, is_repeat: object.grace > 0, terms: policy.terms(object) }
    }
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
        let name = if QueryId::in_name(url).is_some() { url.into() } else { engine.name_of(url) };
        let (key, place, now) = (UrlKey::of(&name), Place::of(&name), engine.tracker.now());
        let history = engine.tracker.get(key);
        let features = history.map_or_else(
            || typical(engine.tracker.preview(key, place)),
            |history| engine.tracker.with_neighbours(*history),
        );
        let model = engine.model.as_ref().map(|(model, _)| &**model);
        let live = engine.shadows.as_ref().map(|shadows| shadows.live());
        let hazard = model.and_then(|model| if let Model::Hazard(model) = model { Some(model) } else { None });
        let chances = hazard.into_iter().flat_map(|model| model.chances(&features));
        let Verdict { limit, reason } = engine.judge(url, &name, false);
        Self {
            url: name.into_owned(),
            mode: Some(engine.mode()),
            history: history.map(|history| Past::of(history, now.tick)),
            held: live.is_some_and(|live| live.holds(key)),
            never_hits: engine.inference.never_hits(key, place.host),
            latest_miss: engine.causes.latest_miss(key),
            return_chance: model.map(|model| model.return_chance(&features)),
            chances: chances.map(|(within_requests, chance)| Chance { within_requests, chance }).collect(),
            drivers: hazard.map(|model| model.drivers(&features)).unwrap_or_default(),
            appraisal: model
                .and(live)
                .map(|live| live.applicant(&features))
                .and_then(|(policy, object)| policy.appraise(object, now)),
            admission: live
                .filter(|_| reason == Reason::Policy)
                .map(|live| Admission::of(live, &engine.tracker.preview(key, place), limit)),
            verdict: limit.to_string(),
            reason,
        }
    }
}

/// Explains from the database, as a daemon would that had just started on it.
pub fn explain_offline(config: &Config, url: &str) -> Result<Explanation> {
    let shared = Shared::new(config.clone())?;
    let conf = config.read_squid_conf().ok().flatten();
    Proxy::of(config, conf.as_ref(), None).into_iter().for_each(|proxy| shared.engine().set_proxy(proxy));
    let secret = config.secret_file.as_deref().and_then(|path| Control::read_secret(path).ok());
    shared.engine().queries.set_secret(secret.as_deref());
    rebuild(&shared, Some(SavedState::load(&shared)?));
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
