//! Fits a model to earlier requests and judges it on later ones.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::papers::{self, Label, Question};
use super::{Examples, Model, ModelKind, Quality, hazard};
use crate::features::{Now, Window};

/// The share of the examples that is learned from. The rest, all later, are the test.
const TRAINING_SHARE: f64 = 0.85;

#[derive(Clone, Copy, Debug, Default)]
pub struct TrainOptions {
    pub kind: ModelKind,
    /// The window that the examples were tracked with.
    pub window: Window,
    /// What a classifier of the papers is to learn.
    pub label: Label,
}

impl TrainOptions {
    pub fn new(kind: ModelKind, window: Window) -> Self {
        Self { kind, window, label: Label::default() }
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
    /// The model that was active, on the same test. `None` also if it answers another question.
    pub incumbent: Option<Quality>,
}

impl Candidate {
    pub fn is_no_worse(&self) -> bool {
        self.incumbent.is_none_or(|incumbent| self.quality.log_loss <= incumbent.log_loss)
    }
}

/// Fails, saying what is missing, if the examples are too few to learn from.
pub fn train(examples: &Examples, options: TrainOptions, active: Option<&Model>) -> Result<Candidate> {
    let usable_share = match options.kind {
        ModelKind::Hazard => 1.0,
        // The last window's requests have no label yet, and must not be all that the test has.
        _ => Question::new(options.label, options.window, examples).answered_share(examples),
    };
    let (earlier, later) = examples.split(TRAINING_SHARE * usable_share);
    let (model, baseline) = match options.kind {
        ModelKind::Hazard => {
            let mut model = hazard::fit(&earlier)?;
            if let Some(Model::Hazard(active)) = active {
                model.inherit(active);
            }
            (Model::Hazard(model), Model::Hazard(hazard::fit_baseline(&earlier)?))
        }
        _ => (Model::Paper(papers::fit(&earlier, options)?), Model::Paper(papers::fit_baseline(&earlier, options)?)),
    };
    Ok(Candidate {
        trained_until: earlier.end,
        examples: earlier.rows.len() as u64,
        quality: judge(&model, &later),
        baseline: judge(&baseline, &later),
        incumbent: active.and_then(|active| judge_rival(active, &model, &later)),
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
        Model::Paper(model) => Quality::of(model.predictions(test, model.question)),
    }
}

/// Log losses can be compared only between models that predict the same thing.
fn judge_rival(rival: &Model, model: &Model, test: &Examples) -> Option<Quality> {
    match (rival, model) {
        (Model::Hazard(_), Model::Hazard(_)) => Some(judge(rival, test)),
        (Model::Paper(rival), Model::Paper(model)) if rival.question.is_like(model.question) => {
            Some(Quality::of(rival.predictions(test, model.question)))
        }
        _ => None,
    }
}
