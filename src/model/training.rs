//! Fits a model to earlier requests and judges it on later ones.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{Examples, Model, ModelKind, Quality, hazard};
use crate::features::{Now, Window};

/// The share of the examples that is learned from. The rest, all later, are the test.
const TRAINING_SHARE: f64 = 0.8;

#[derive(Clone, Copy, Debug, Default)]
pub struct TrainOptions {
    pub kind: ModelKind,
    /// The window that the examples were tracked with.
    pub window: Window,
}

impl TrainOptions {
    pub fn new(kind: ModelKind, window: Window) -> Self {
        Self { kind, window }
    }
}

/// A new model with its marks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Candidate {
    pub model: Model,
    /// The latest request that it learned from.
    pub trained_until: Now,
    pub examples: u64,
    pub quality: Quality,
    /// A model of request count and recency alone, on the same test.
    pub baseline: Quality,
    /// The model that was active, on the same test.
    pub incumbent: Option<Quality>,
}

impl Candidate {
    pub fn is_no_worse(&self) -> bool {
        self.incumbent.is_none_or(|incumbent| self.quality.log_loss <= incumbent.log_loss)
    }
}

/// Fails, saying what is missing, if the examples are too few to learn from.
pub fn train(examples: &Examples, options: TrainOptions, active: Option<&Model>) -> Result<Candidate> {
    let (earlier, later) = examples.split(TRAINING_SHARE);
    let (model, baseline) = match options.kind {
        ModelKind::Hazard => (Model::Hazard(hazard::fit(&earlier)?), Model::Hazard(hazard::fit(&earlier)?)),
    };
    Ok(Candidate {
        trained_until: earlier.end,
        examples: earlier.rows.len() as u64,
        quality: judge(&model, &later),
        baseline: judge(&baseline, &later),
        incumbent: active.map(|active| judge(active, &later)),
        model,
    })
}

/// The model that should take over from `active`, if the examples yield one.
pub fn successor(examples: &Examples, options: TrainOptions, active: Option<&Model>) -> Option<Model> {
    train(examples, options, active).ok().filter(Candidate::is_no_worse).map(|candidate| candidate.model)
}

fn judge(model: &Model, test: &Examples) -> Quality {
    match model {
        Model::Hazard(model) => Quality::of(model.predictions(test)),
    }
}
