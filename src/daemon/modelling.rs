//! Trains models as requests come, and takes up those that `train` or `model activate` make active.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::background;
use super::shared::{Shared, lock};
use crate::engine::{Engine, ModelInfo};
use crate::features::Features;
use crate::model::{self, Candidate, Collector, Examples, ModelKind, Schedule, TrainOptions};
use crate::store::{Fault, Store};

const POLL: Duration = Duration::from_millis(250);
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);
/// A first model from the database is made beside the engine's own tracker, so this one is kept small.
const FIRST_MODEL_URLS: usize = 200_000;

/// Collects examples from the live log, on the same schedule as the simulator.
pub struct TrainingSchedule {
    collector: Collector,
    start: u64,
    /// When training was last due, counted from `start`.
    trained_at: u64,
}

impl TrainingSchedule {
    pub fn new(start: u64) -> Self {
        Self { collector: Collector::new(), start, trained_at: 0 }
    }

    /// Whether to train after the request that the engine has just seen.
    pub fn is_due(&mut self, engine: &Engine) -> bool {
        let (seen, every) = (engine.tracker.now().tick - self.start, engine.config.retrain_every);
        let interval = if every == 0 { Schedule::DEFAULT_INTERVAL } else { every };
        if seen < Schedule::after(self.trained_at, interval) || engine.config.policy.model().is_none() {
            return false;
        }
        self.trained_at = seen;
        // After a restart, a few requests must not unseat by luck a model that learned from many.
        // But a new proxy took the fleet's model untested, and its own must be free to challenge that.
        let is_new_in_fleet = self.start == 0 && engine.config.fleet.is_some();
        let may_challenge = |info: &ModelInfo| is_new_in_fleet || seen >= info.examples.min(every);
        engine.model.as_ref().is_none_or(|(_, info)| every > 0 && may_challenge(info))
    }

    pub fn observe(&mut self, features: &Features, is_due: bool, shared: &Shared) {
        self.collector.observe(features);
        if is_due {
            *lock(&shared.training_set) = Some(self.collector.examples().clone());
            shared.for_modelling.notify();
        }
    }
}

pub fn keep_model(shared: &Shared) {
    let mut keeper = Keeper { shared, store: None, seen: None, has_tried_history: false };
    while shared.is_running() {
        let (kind, is_loading) = {
            let engine = shared.engine();
            (engine.config.policy.model(), engine.loading)
        };
        if let Some(kind) = kind.filter(|_| !is_loading) {
            keeper.turn(kind);
        }
        shared.for_modelling.wait(POLL);
    }
}

struct Keeper<'a> {
    shared: &'a Shared,
    store: Option<Store>,
    /// The active version that was last taken up, or found corrupt.
    seen: Option<i64>,
    has_tried_history: bool,
}

impl Keeper<'_> {
    fn turn(&mut self, kind: ModelKind) {
        let config = self.shared.config();
        // A model that was trained on SPY's label is followed by others like it.
        let label = self.shared.engine().model.as_ref().map(|(model, _)| model.label()).unwrap_or_default();
        let options = TrainOptions { label, ..TrainOptions::new(kind, config.window) };
        // The recorder reports trouble with the database.
        self.store = self
            .store
            .take()
            .filter(Store::is_in_place)
            .or_else(|| Store::open_existing_waiting(&config.db, LOCK_TIMEOUT).ok());
        let training_set = lock(&self.shared.training_set).take();
        let due_at = training_set.as_ref().map(|examples| examples.end.tick);
        if let Some(examples) = training_set.or_else(|| self.history()) {
            self.train(&examples, options);
        }
        if self.take_up_active(kind).is_err() {
            self.store = None;
        }
        self.shared.engine().training.take_if(|latest| Some(*latest) == due_at);
    }

    /// Once: what was in the database before the daemon started, if that has no model yet.
    fn history(&mut self) -> Option<Examples> {
        let store = self.store.as_mut()?;
        let engine = self.shared.engine();
        let (window, has_history) = (engine.config.window, engine.tracker.now().tick > engine.counters.log.cacheable);
        let is_wanted = has_history && engine.model.is_none();
        drop(engine);
        if std::mem::replace(&mut self.has_tried_history, true) || !is_wanted {
            return None;
        }
        // A corrupt model is not quietly replaced before it has been reported.
        store.active_version(self.shared.config().policy.model()?).ok().filter(Option::is_none)?;
        let gathered = background::run(move || store.gather(window, FIRST_MODEL_URLS, |_| ()));
        gathered.ok().map(|(_, collector)| collector.examples().clone())
    }

    /// Too little data is no fault: more is coming.
    fn train(&mut self, examples: &Examples, options: TrainOptions) {
        let saved = self.store.as_mut().map(|store| background::run(|| store.train_on(examples, options)));
        if saved.is_none_or(|saved| saved.is_err_and(|error| Fault::kind_of(&error).is_some())) {
            let active = self.shared.engine().model.as_ref().map(|(model, _)| model.clone());
            let candidate = background::run(|| model::train(examples, options, active.as_deref()));
            if let Some(candidate) = candidate.ok().filter(Candidate::is_no_worse) {
                self.install(None, candidate);
            }
        }
    }

    fn take_up_active(&mut self, kind: ModelKind) -> Result<()> {
        let Some(store) = &self.store else { return Ok(()) };
        let Some(version) = store.active_version(kind)? else { return Ok(()) };
        let in_use = self.shared.engine().model.as_ref().map(|(_, info)| info.version);
        // One that could not be saved is newer than the active one.
        if in_use == Some(Some(version)) || (in_use == Some(None) && self.seen == Some(version)) {
            self.seen = Some(version);
            return Ok(());
        }
        match store.model(version) {
            Ok(saved) => self.install(Some(version), saved.candidate),
            Err(error) if Fault::kind_of(&error).is_some() => return Err(error),
            Err(error) if self.seen != Some(version) => tracing::warn!("{error:#}. Meanwhile nothing changes"),
            Err(_) => {}
        }
        self.seen = Some(version);
        Ok(())
    }

    fn install(&self, version: Option<i64>, candidate: Candidate) {
        let info = ModelInfo::of(version, &candidate);
        let mut engine = self.shared.engine();
        // A reload may have changed the policy meanwhile.
        if engine.config.policy.model() == Some(info.kind) {
            engine.use_model(Arc::new(candidate.model), info);
            drop(engine);
            tracing::info!(
                "using model {}",
                version.map_or("that could not be saved".into(), |version| version.to_string())
            );
            self.shared.for_scoring.notify();
        }
    }
}
