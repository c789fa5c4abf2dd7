//! Trains classifiers on the same rows, and marks them with the papers' measures.

use std::time::Instant;

use anyhow::{Result, ensure};
use serde::Serialize;

use super::data::Case;
use super::{Label, Question, Recipe, check_supply};
use crate::features::Window;
use crate::model::quality::Prediction;
use crate::model::{Examples, ModelKind, Quality};
use crate::text::ratio;

/// As in most of the papers.
const TRAINING_SHARE: f64 = 0.7;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Split {
    /// Learn from earlier requests, and be tested on later ones
    #[default]
    Time,
    /// Draw the test rows at random, as the papers do; this lets the future leak in
    Random,
}

/// How a classifier did on the test rows. A chance of a half or more is a positive prediction.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Marks {
    pub true_positives: u64,
    pub false_negatives: u64,
    pub false_positives: u64,
    pub true_negatives: u64,
    /// The correct classification ratio.
    pub ccr: f64,
    pub tpr: f64,
    pub tnr: f64,
    pub g_mean: f64,
    pub auc: f64,
    pub training_seconds: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uses_pages: Option<bool>,
}

impl Marks {
    fn of(predictions: Vec<Prediction>, training_seconds: f64) -> Self {
        let count =
            |cell| predictions.iter().filter(|&&(chance, actual)| (actual, chance >= 0.5) == cell).count() as u64;
        let [true_positives, false_negatives, false_positives, true_negatives] =
            [(true, true), (true, false), (false, true), (false, false)].map(count);
        let tpr = ratio(true_positives, true_positives + false_negatives);
        let tnr = ratio(true_negatives, true_negatives + false_positives);
        Self {
            true_positives,
            false_negatives,
            false_positives,
            true_negatives,
            ccr: ratio(true_positives + true_negatives, predictions.len() as u64),
            tpr,
            tnr,
            g_mean: (tpr * tnr).sqrt(),
            auc: Quality::of(predictions).auc,
            training_seconds,
            uses_pages: None,
        }
    }
}

/// Labelled rows to learn from, and others to be tested on.
pub struct Trial<'a> {
    question: Question,
    training: Vec<Case<'a>>,
    test: Vec<Case<'a>>,
}

impl<'a> Trial<'a> {
    pub fn new(examples: &'a Examples, label: Label, window: Window, split: Split) -> Result<Self> {
        let question = Question::new(label, window, examples);
        let mut training = question.cases(examples);
        if split == Split::Random {
            fastrand::Rng::with_seed(1).shuffle(&mut training);
        }
        let test = training.split_off((training.len() as f64 * TRAINING_SHARE) as usize);
        if let (Split::Time, Label::Window, Some((first, _))) = (split, label, test.first()) {
            // A window that reaches into the test has a label that could not have been known.
            training.retain(|(features, _)| !window.spans(features.now(), first.now()));
        }
        check_supply(question, &training)?;
        ensure!(test.iter().any(|case| case.1 != test[0].1), "all test rows have one label; read more of the log");
        Ok(Self { question, training, test })
    }

    pub fn mark(&self, kind: ModelKind) -> Result<Marks> {
        let start = Instant::now();
        let model = Recipe::of(kind, self.question.label())?.fit(self.question, &self.training)?;
        let training_seconds = start.elapsed().as_secs_f64();
        Ok(Marks { uses_pages: model.uses_pages(), ..Marks::of(model.predict(&self.test), training_seconds) })
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::examples;
    use super::*;

    #[test]
    fn the_measures_match_a_case_worked_by_hand() {
        let cells = [(0.9, true, 8), (0.1, true, 2), (0.9, false, 11), (0.1, false, 9)];
        let marks =
            Marks::of(cells.into_iter().flat_map(|(chance, actual, n)| vec![(chance, actual); n]).collect(), 0.0);
        assert_eq!(
            [marks.true_positives, marks.false_negatives, marks.false_positives, marks.true_negatives],
            [8, 2, 11, 9]
        );
        assert_eq!([marks.ccr, marks.tpr, marks.tnr, marks.auc], [17.0 / 30.0, 0.8, 0.45, 0.625]);
        assert!((marks.g_mean - 0.6).abs() < 1e-12);
    }

    #[test]
    fn only_the_random_split_learns_from_the_time_of_its_test() {
        let (window, examples) = (Window::Requests(50), examples(Window::Requests(50)));
        let lead = |split| {
            let trial = Trial::new(&examples, Label::Window, window, split).unwrap();
            let ticks = |cases: &[Case<'_>]| cases.iter().map(|case| case.0.now().tick as i64).collect::<Vec<_>>();
            ticks(&trial.test).iter().min().unwrap() - ticks(&trial.training).iter().max().unwrap()
        };
        assert_eq!(lead(Split::Time), 51);
        assert!(lead(Split::Random) < 0);
    }
}
