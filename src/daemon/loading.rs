//! Brings the engine back to where the database left off, and builds its shadows anew when they no longer fit.
//!
//! Both take time in proportion to the objects, so both work outside the engine's lock.

use std::sync::Arc;

use anyhow::Result;

use super::shared::Shared;
use crate::engine::{Contents, GainMeter, ModelInfo, Rule};
use crate::features::Tracker;
use crate::log::Checkpoint;
use crate::store::{SavedGain, SavedModel, Store};

pub struct SavedState {
    tracker: Tracker,
    model: Option<SavedModel>,
    /// How far the logs had been read when `tracker` was saved.
    pub checkpoints: Vec<Checkpoint>,
    contents: Contents,
    gain: SavedGain,
    client_salt: u64,
}

impl SavedState {
    pub fn load(shared: &Shared) -> Result<Self> {
        let (config, max_urls) = {
            let engine = shared.engine();
            (engine.config.clone(), engine.budget().urls)
        };
        let store = Store::open_read_only(&config.db)?;
        let mut tracker = Tracker::new(config.window, max_urls);
        tracker.reserve(store.url_count()? as usize);
        let checkpoints = store.load_histories(|history| tracker.restore(history))?;
        tracker.structures = store.structures_for(config.policy.model().unwrap_or_default())?;
        let gain = store.gain()?;
        let mut contents = Contents::of(None, gain.guard);
        // Even in another mode, since a reload meanwhile may ask for steering.
        store.held_objects(|held| contents.add(held))?;
        // A corrupt model is reported by the thread that watches for new ones.
        let model = config.policy.model().and_then(|kind| store.active_model(kind).ok()?);
        Ok(Self { tracker, model, checkpoints, contents, gain, client_salt: store.client_salt() })
    }
}

/// Builds the shadows for the engine as it is now configured, from `saved` or else from the present ones.
pub fn rebuild(shared: &Shared, saved: Option<SavedState>) {
    let stand_in = Tracker::new(shared.config().window, 1);
    let mut engine = shared.engine();
    let guard = engine.guard();
    let (mut tracker, old) = engine.suspend(stand_in);
    let mut contents = None;
    if let Some(saved) = saved {
        let is_wanted = |model: &SavedModel| engine.config.policy.model() == Some(model.candidate.model.kind());
        if let Some(SavedModel { version, candidate }) = saved.model.filter(is_wanted) {
            let info = ModelInfo::of(Some(version), &candidate);
            engine.use_model(Arc::new(candidate.model), info);
        }
        (engine.gain, engine.client_salt, engine.load_fault) = (GainMeter::resume(saved.gain), saved.client_salt, None);
        drop(engine);
        (tracker, contents) = (saved.tracker, Some(saved.contents));
        engine = shared.engine();
    }
    let (blueprint, rules) = (engine.blueprint(), engine.rules.clone());
    let model = engine.model.as_ref().map(|(model, _)| model.clone());
    let waiting = engine.waiting_contents.take();
    drop(engine);

    let contents = contents.or(waiting).unwrap_or_else(|| Contents::of(old, guard));
    let (mut shadows, waiting) = match blueprint {
        Some(blueprint) => {
            let is_pinned = |url: &str| rules.find(url) == Some(Rule::AlwaysKeep);
            (Some(blueprint.build(contents, &tracker, model.as_ref(), is_pinned)), None)
        }
        None => (None, Some(contents)),
    };

    let mut engine = shared.engine();
    // One may have been trained meanwhile.
    let newer = engine.model.as_ref().filter(|(now, _)| model.as_ref().is_none_or(|used| !Arc::ptr_eq(now, used)));
    if let Some(((model, _), shadows)) = newer.zip(shadows.as_mut()) {
        shadows.steering.cache.use_model(model);
    }
    engine.waiting_contents = waiting;
    engine.resume(tracker, shadows);
    drop(engine);
    shared.wake_all();
}
