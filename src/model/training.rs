//! Fits a model to earlier requests and judges it on later ones.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::papers::{self, Label, Question};
use super::quality::{Prediction, log_loss};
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
    let (earlier, later) = split(examples, options);
    let model = fit(&earlier, options, active)?;
    let baseline = match options.kind {
        ModelKind::Hazard => Model::Hazard(hazard::fit_baseline(&earlier)?),
        _ => Model::Paper(papers::fit_baseline(&earlier, options)?),
    };
    Ok(Candidate {
        trained_until: earlier.end,
        examples: earlier.rows.len() as u64,
        quality: Quality::of(predictions(&model, &later)),
        baseline: Quality::of(predictions(&baseline, &later)),
        incumbent: active.and_then(|active| rival_predictions(active, &model, &later)).map(Quality::of),
        model,
    })
}

/// The model that should take over from `active`, if the examples yield one. It is what `train` would
/// activate, without the marks that do not decide that.
pub fn successor(examples: &Examples, options: TrainOptions, active: Option<&Model>) -> Option<Model> {
    let (earlier, later) = split(examples, options);
    let model = fit(&earlier, options, active).ok()?;
    let rival = active.and_then(|active| rival_predictions(active, &model, &later));
    rival.is_none_or(|rival| log_loss(&predictions(&model, &later)) <= log_loss(&rival)).then_some(model)
}

/// The marks of a model from elsewhere and of `active`, on the examples that `train` would test on.
pub fn compare(examples: &Examples, options: TrainOptions, model: &Model, active: &Model) -> Option<[Quality; 2]> {
    let later = split(examples, options).1;
    Some([predictions(model, &later), rival_predictions(active, model, &later)?].map(Quality::of))
}

fn split(examples: &Examples, options: TrainOptions) -> (Examples, Examples) {
    let usable_share = match options.kind {
        ModelKind::Hazard => 1.0,
        // The last window's requests have no label yet, and must not be all that the test has.
        _ => Question::new(options.label, options.window, examples).answered_share(examples),
    };
    examples.split(TRAINING_SHARE * usable_share)
}

fn fit(examples: &Examples, options: TrainOptions, active: Option<&Model>) -> Result<Model> {
    if options.kind != ModelKind::Hazard {
        return papers::fit(examples, options).map(Model::Paper);
    }
    let mut model = hazard::fit(examples)?;
    if let Some(Model::Hazard(active)) = active {
        model.inherit(active);
    }
    Ok(Model::Hazard(model))
}

fn predictions(model: &Model, test: &Examples) -> Vec<Prediction> {
    match model {
        Model::Hazard(model) => model.predictions(test),
        Model::Paper(model) => model.predictions(test, model.question),
    }
}

/// Log losses can be compared only between models that predict the same thing.
fn rival_predictions(rival: &Model, model: &Model, test: &Examples) -> Option<Vec<Prediction>> {
    match (rival, model) {
        (Model::Hazard(_), Model::Hazard(_)) => Some(predictions(rival, test)),
        (Model::Paper(rival), Model::Paper(model)) if rival.question.is_like(model.question) => {
            Some(rival.predictions(test, model.question))
        }
        _ => None,
    }
}
