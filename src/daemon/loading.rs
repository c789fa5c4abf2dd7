//! Brings the engine back to where the database left off.

use std::sync::Arc;

use anyhow::Result;

use super::engine::{Engine, Holdings};
use super::shared::Shared;
use super::status::ModelInfo;
use crate::config::{Config, Mode};
use crate::features::{Tracker, UrlKey};
use crate::log::Checkpoint;
use crate::store::{SavedModel, Store};

pub struct Saved {
    pub tracker: Tracker,
    model: Option<SavedModel>,
    /// How far the logs had been read when `tracker` was saved.
    checkpoints: Vec<Checkpoint>,
    held: Vec<UrlKey>,
    holdings: Holdings,
    client_salt: u64,
}

impl Saved {
    pub fn nothing(config: &Config) -> Self {
        let (tracker, holdings) = (Engine::empty_tracker(config), Holdings::default());
        Self { tracker, model: None, checkpoints: Vec::new(), held: Vec::new(), holdings, client_salt: 0 }
    }

    pub fn load(config: &Config) -> Result<Self> {
        let store = Store::open_read_only(&config.db)?;
        let mut saved = Self { client_salt: store.client_salt(), ..Self::nothing(config) };
        saved.tracker.reserve(store.url_count()? as usize);
        saved.checkpoints = store.load_histories(|history| saved.tracker.restore(history))?;
        // A corrupt model is reported by the thread that watches for new ones.
        saved.model = config.policy.model().and_then(|kind| store.active_model(kind).ok()?);
        store.held_urls(|key, url| {
            if saved.tracker.get(key).is_some() {
                saved.held.push(key);
                if config.mode == Mode::Steer {
                    saved.holdings.add(key, url);
                }
            }
        })?;
        Ok(saved)
    }

    /// Ends the engine's loading, and returns where to read on. The slow part is done outside its lock.
    pub fn hand_over(self, shared: &Shared) -> Vec<Checkpoint> {
        let mut engine = shared.engine();
        if let Some(SavedModel { version, candidate }) = self.model {
            let info = ModelInfo::of(Some(version), &candidate);
            engine.use_model(Arc::new(candidate.model), info);
        }
        let (config, site) = (engine.config.clone(), engine.mirror.as_ref().map(|mirror| mirror.site.clone()));
        let mut mirror = site.map(|site| engine.new_mirror(site));
        drop(engine);
        if let Some(mirror) = &mut mirror {
            mirror.holdings = mirror.holdings.take().and(Some(self.holdings));
            mirror.adopt(self.held.into_iter(), &self.tracker);
        }

        let mut engine = shared.engine();
        // After a reload meanwhile, the twin that it made stands.
        if Arc::ptr_eq(&config, &engine.config) {
            engine.mirror = mirror;
        }
        (engine.tracker, engine.client_salt, engine.loading) = (self.tracker, self.client_salt, false);
        self.checkpoints
    }
}
