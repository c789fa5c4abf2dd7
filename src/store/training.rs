//! Trains a model on the stored requests.

use anyhow::Result;

use super::{Fault, Score, Store, models};
use crate::features::{History, Tracker, Window};
use crate::model::{self, Candidate, Classifier, Collector, Examples, Model, ModelKind, TrainOptions};

#[derive(Clone, Debug, PartialEq)]
pub struct Trained {
    pub version: i64,
    pub activated: bool,
    pub candidate: Candidate,
}

impl Store {
    /// Replays the stored requests into what `train_on` and `score` need. `progress` is told now and then
    /// how many are done.
    pub fn gather(
        &self,
        window: Window,
        max_urls: usize,
        mut progress: impl FnMut(u64),
    ) -> Result<(Tracker, Collector)> {
        let (mut tracker, mut collector) = (Tracker::new(window, max_urls), Collector::new());
        self.replay(|access| {
            collector.observe(&tracker.observe(access));
            if tracker.now().tick % 4096 == 0 {
                progress(tracker.now().tick);
            }
        })?;
        Ok((tracker, collector))
    }

    /// Trains and saves a model, and activates it unless it is worse than the active one. No lock is held while it fits.
    pub fn train_on(&mut self, examples: &Examples, options: TrainOptions) -> Result<Trained> {
        let examples = &*self.with_structures(examples, options.kind)?;
        loop {
            let judged_against = self.active_version(options.kind)?;
            let candidate = model::train(examples, options, self.incumbent(options.kind)?.as_ref())?;
            let activated = candidate.is_no_worse();
            let version = self.write(|db| {
                // If an overlapping run has activated a model since, that is the one to beat.
                let still_active = models::active_version(db, options.kind)? == judged_against;
                still_active.then(|| models::save(db, &candidate, activated)).transpose()
            })?;
            if let Some(version) = version {
                return Ok(Trained { version, activated, candidate });
            }
        }
    }

    /// Stores what `model` makes of each URL in `tracker`.
    pub fn score(&mut self, mut tracker: Tracker, model: &Model) -> Result<()> {
        tracker.structures = self.structures_for(model.kind())?;
        let score = |history: &History| Score {
            url: history.url,
            return_chance: Some(model.return_chance(&tracker.with_neighbours(*history))),
            held: false,
        };
        let scores = tracker.histories().iter().map(score).collect();
        drop(tracker);
        self.replace_chances(scores)
    }

    /// The active model. Any other is better than one that is corrupt.
    fn incumbent(&self, kind: ModelKind) -> Result<Option<Model>> {
        match self.active_model(kind) {
            Err(error) if Fault::kind_of(&error).is_none() => Ok(None),
            active => Ok(active?.map(|saved| saved.candidate.model)),
        }
    }
}
