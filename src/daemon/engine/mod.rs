//! The daemon's state: log lines go in, and verdicts and victims come out. No I/O and no clock.

mod futility;
mod holdings;
mod mirror;
mod rules;
#[cfg(test)]
mod tests;
mod verdict;

use std::sync::Arc;

use anyhow::Result;
pub use holdings::{Holdings, Victim};
pub use verdict::{Reason, Verdict};

use self::mirror::{Evidence, Mirror};
use self::rules::{Rule, Rules};
use super::site::Site;
use super::status::{Counters, ModelInfo};
use crate::config::{Config, Mode};
use crate::features::{Access, Features, KeyMap, Tracker, UrlKey};
use crate::log::Request;
use crate::model::Model;
use crate::policy::{Limit, Settings};

/// Of `max_memory`, what training, SQLite and buffers may need, whatever the number of URLs.
const FIXED_MEMORY: u64 = 96 << 20;
/// A URL's history, its place in the index, and its score while that is being saved.
const BYTES_PER_URL: u64 = 150;
/// How many refusals are remembered, to see whether Squid obeyed them.
const MAX_REFUSALS: usize = 1 << 14;

pub struct Engine {
    pub config: Arc<Config>,
    pub tracker: Tracker,
    /// `None` until the cache's size is known.
    pub mirror: Option<Mirror>,
    pub model: Option<(Arc<Model>, ModelInfo)>,
    pub counters: Counters,
    pub loading: bool,
    /// The tick of the latest training that has fallen due, until that is done.
    pub training: Option<u64>,
    /// What is amiss with Squid's control port.
    pub control_fault: Option<String>,
    pub client_salt: u64,
    rules: Rules,
    refused: KeyMap<UrlKey, ()>,
}

impl Engine {
    pub fn new(config: Config) -> Result<Self> {
        Ok(Self {
            rules: Rules::new(&config)?,
            tracker: Self::empty_tracker(&config),
            config: Arc::new(config),
            mirror: None,
            model: None,
            counters: Counters::default(),
            loading: true,
            training: None,
            control_fault: None,
            client_salt: 0,
            refused: KeyMap::default(),
        })
    }

    pub fn empty_tracker(config: &Config) -> Tracker {
        Tracker::new(config.window, config.max_tracked_urls.min((free_memory(config) / 2 / BYTES_PER_URL) as usize))
    }

    /// The configured mode, unless purging cannot help this Squid.
    pub fn mode(&self) -> Mode {
        self.mode_at(self.mirror.as_ref().map(|mirror| &mirror.site))
    }

    fn mode_at(&self, site: Option<&Site>) -> Mode {
        let can_purge = site.is_some_and(|site| site.obstacle.is_none());
        self.config.mode.min(if can_purge { Mode::Steer } else { Mode::Admit })
    }

    pub fn configure(&mut self, config: Config) -> Result<()> {
        self.rules = Rules::new(&config)?;
        let old = std::mem::replace(&mut self.config, Arc::new(config));
        let aims = |config: &Config| {
            (config.mode, config.policy.clone(), config.objective, config.write_cost, config.always_keep.clone())
        };
        if old.policy.model() != self.config.policy.model() {
            (self.model, self.training) = (None, None);
        }
        if let Some(mirror) = self.mirror.as_ref().filter(|_| aims(&old) != aims(&self.config)) {
            self.build_mirror(mirror.site.clone());
        }
        Ok(())
    }

    pub fn set_site(&mut self, site: Site) {
        if self.mirror.as_ref().is_none_or(|mirror| !mirror.site.is_like(&site)) {
            self.build_mirror(site);
        }
    }

    pub fn use_model(&mut self, model: Arc<Model>, info: ModelInfo) {
        self.mirror.iter_mut().for_each(|mirror| mirror.use_model(&model));
        self.model = Some((model, info));
    }

    /// An empty twin for `site`, under the present configuration.
    pub fn new_mirror(&self, site: Site) -> Mirror {
        let (config, mode) = (&self.config, self.mode_at(Some(&site)));
        let policy = if mode == Mode::Admit { config.policy.without_eviction() } else { config.policy.clone() };
        let settings = Settings::new(site.target, config.objective, config.write_cost);
        let mut mirror = Mirror::new(site, &policy, settings, (free_memory(config) / 5 * 2) as usize);
        mirror.purges = mode == Mode::Steer;
        mirror.holdings = (config.mode == Mode::Steer).then(Holdings::default);
        self.model.iter().for_each(|(model, _)| mirror.use_model(model));
        mirror
    }

    fn build_mirror(&mut self, site: Site) {
        let mut mirror = self.new_mirror(site);
        if let Some(old) = self.mirror.take() {
            mirror.futility = old.futility;
            // Objects whose URLs were not kept could never be purged, so they are left to Squid.
            if mirror.holdings.is_none() || old.holdings.is_some() {
                mirror.holdings = mirror.holdings.and(old.holdings);
                mirror.adopt(old.cache.urls(), &self.tracker);
            }
        }
        self.mirror = Some(mirror);
    }

    /// How many objects wait to be purged.
    pub fn victims(&self) -> usize {
        self.mirror.as_ref().and_then(|mirror| mirror.holdings.as_ref()).map_or(0, Holdings::victims)
    }

    /// Takes in one log line. Returns what a learner may learn from it.
    pub fn observe(&mut self, request: &Request<'_>) -> Option<Features> {
        self.counters.log.requests += 1;
        let Some(access) = Access::of(request, self.client_salt) else {
            if request.hints.forbids_storing || (request.method == "PURGE" && request.status == 200) {
                self.mirror.as_mut().map(|mirror| mirror.forget(UrlKey::of(request.url)));
            }
            return None;
        };
        self.counters.log.count(&access, request.bytes);
        let evidence = self.evidence(request, &access);
        let features = self.tracker.observe(&access);
        match (&mut self.mirror, self.rules.find(request.url)) {
            (Some(mirror), None) => mirror.observe(request, &access, &features, evidence),
            (Some(mirror), Some(Rule::AlwaysKeep)) => mirror.pin(&features),
            (Some(mirror), Some(Rule::NeverStore)) => drop(mirror.forget(access.url)),
            (None, _) => {}
        }
        Some(features)
    }

    fn evidence(&mut self, request: &Request<'_>, access: &Access) -> Evidence {
        let held = self.mirror.as_ref().is_some_and(|mirror| mirror.cache.holds(access.url));
        let told = request.hints.limit.map(|name| Limit::parse(name).unwrap_or(Limit::Any));
        // Some logs call everything a miss.
        let tells_hits = told.is_some() || self.counters.log.hits > 0;
        let admits = |engine: &Self| engine.judge(request.url).limit.allows(access.bytes);
        if self.config.mode == Mode::Observe || !tells_hits {
            return Evidence::None { admitted: !held && admits(self) };
        }
        if self.refused.remove(&access.url).is_some() {
            self.counters.verdicts.check(access.hit);
        }
        if access.hit {
            return Evidence::Hit;
        }
        // A reply that does not state its size passes every rung.
        let admitted =
            told.map_or_else(|| admits(self), |limit| limit.allows(request.hints.content_length.unwrap_or(0)));
        if !admitted && !held && told.is_some() && access.whole {
            if self.refused.len() >= MAX_REFUSALS {
                self.refused.clear();
            }
            self.refused.insert(access.url, ());
        }
        Evidence::Miss { stored: admitted && access.whole }
    }
}

/// Half of this is for histories, two fifths for the twin of the store, and the rest for the guard.
fn free_memory(config: &Config) -> u64 {
    config.max_memory.saturating_sub(FIXED_MEMORY).max(config.max_memory / 8)
}
