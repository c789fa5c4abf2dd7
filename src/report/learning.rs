//! How well the default model predicts this traffic, and from what.

use serde::Serialize;

use super::survey::Sample;
use crate::features::{Access, Tracker, Window};
use crate::model::{Collector, Examples, Model, ModelKind, Quality, TrainOptions, train};

/// Enough to learn from and to judge by.
const MAX_REQUESTS: usize = 70_000;
/// Enough requests to rank a dozen inputs.
const IMPORTANCE_EXAMPLES: usize = 2000;

#[derive(Serialize)]
pub struct Learning {
    /// On later requests than it learned from.
    pub quality: Quality,
    /// A model of request count and recency alone, on the same requests.
    pub baseline: Quality,
    /// The strongest first.
    pub drivers: Vec<Driver>,
}

#[derive(Serialize)]
pub struct Driver {
    pub name: String,
    /// Of all the movement in the model's log-odds.
    pub share: f64,
}

impl Learning {
    /// `None` if there is too little to learn from.
    pub fn of(sample: &Sample, window: Window) -> Option<Self> {
        let (mut tracker, mut collector) = (Tracker::new(window, Tracker::DEFAULT_MAX_URLS), Collector::new());
        let is_uniform = |access: &&Access| !access.weight.is_extra;
        let uniform = sample.trace.accesses.iter().filter(is_uniform);
        let one_in = sample.own_one_in * uniform.clone().count().div_ceil(MAX_REQUESTS).next_power_of_two() as u64;
        uniform
            .filter(|access| access.url.is_sampled(one_in))
            .for_each(|access| collector.observe(&tracker.observe(access)));
        let examples = collector.examples();
        let candidate = train(examples, TrainOptions::new(ModelKind::Hazard, window), None).ok()?;
        let Model::Hazard(model) = &candidate.model else { return None };
        let some = examples.rows.iter().step_by(examples.rows.len() / IMPORTANCE_EXAMPLES + 1);
        let effects = model.importance(&Examples { rows: some.copied().collect(), end: examples.end });
        let total: f32 = effects.iter().map(|driver| driver.effect).sum();
        let drivers = effects.into_iter().filter(|driver| driver.effect > 0.0);
        Some(Self {
            quality: candidate.quality,
            baseline: candidate.baseline,
            drivers: drivers
                .map(|driver| Driver { name: driver.feature, share: f64::from(driver.effect / total) })
                .collect(),
        })
    }
}
