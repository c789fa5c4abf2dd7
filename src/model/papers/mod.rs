//! The classifiers of five papers on learned web caching. Each says whether a request will be
//! followed by another for the same URL within a window. `docs/papers.md` describes them.

mod anfis;
mod comparison;
mod data;
mod feature;
mod findings;
mod forest;
mod logistic;
mod math;
mod mdl;
mod naive_bayes;
mod network;
mod svm;
mod swarm;
mod tan;
#[cfg(test)]
mod tests;
mod tree;

use anyhow::{Result, bail, ensure};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use self::anfis::Anfis;
pub use self::comparison::{Marks, Split, Trial};
use self::data::{Case, Input, Table};
pub use self::data::{Label, Question};
pub use self::feature::Feature;
pub use self::findings::{Detail, Findings};
use self::forest::Forest;
use self::logistic::Logistic;
use self::naive_bayes::NaiveBayes;
use self::network::Network;
use self::svm::Svm;
use self::tan::Tan;
use self::tree::Tree;
use super::quality::Prediction;
use super::{Classifier, Examples, ModelKind, TrainOptions};
use crate::features::Features;

const MIN_CASES: usize = 200;
const MIN_CASES_OF_A_CLASS: usize = 10;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PaperModel {
    #[serde(flatten)]
    pub question: Question,
    inputs: Vec<Input>,
    classifier: Learner,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Learner {
    Logistic(Logistic),
    NaiveBayes(NaiveBayes),
    Tree(Tree),
    RandomForest(Forest),
    Anfis(Anfis),
    NeuralBp(Network),
    NeuralPso(Network),
    Svm(Svm),
    Tan(Tan),
    ObjectFeatures(Network),
}

/// How one kind of classifier is made.
struct Recipe {
    features: &'static [Feature],
    /// Rows beyond this add time and no accuracy.
    max_rows: usize,
    fit: fn(&Table) -> Result<Learner>,
}

impl Recipe {
    fn of(kind: ModelKind, label: Label) -> Result<Self> {
        use Feature::{Frequency, Recency, RetrievalMs, Size};
        let recipe = |features, max_rows, fit| Self { features, max_rows, fit };
        let six = &Feature::ALL[..6];
        let neural = if label == Label::Spy { &[Size, RetrievalMs, Frequency] } else { six };
        Ok(match kind {
            ModelKind::Logistic => recipe(six, 50_000, |table| Logistic::fit(table).map(Learner::Logistic)),
            ModelKind::NaiveBayes => {
                recipe(&Feature::ALL, 100_000, |table| Ok(Learner::NaiveBayes(NaiveBayes::fit(table))))
            }
            ModelKind::Tree => recipe(six, 100_000, |table| Ok(Learner::Tree(Tree::fit(table)))),
            ModelKind::RandomForest => recipe(six, 40_000, |table| Ok(Learner::RandomForest(Forest::fit(table)))),
            ModelKind::Anfis => {
                recipe(&[Recency, Frequency, RetrievalMs, Size], 12_000, |table| Ok(Learner::Anfis(Anfis::fit(table))))
            }
            ModelKind::NeuralBp => {
                recipe(neural, 100_000, |table| Ok(Learner::NeuralBp(Network::by_back_propagation(table))))
            }
            ModelKind::NeuralPso => recipe(neural, 2000, |table| Ok(Learner::NeuralPso(Network::by_swarm(table)))),
            ModelKind::Svm => recipe(six, 20_000, |table| Svm::fit(table).map(Learner::Svm)),
            ModelKind::Tan => recipe(&Feature::ALL, 100_000, |table| Ok(Learner::Tan(Tan::fit(table)))),
            ModelKind::ObjectFeatures => recipe(&Feature::OF_OBJECT, 100_000, |table| {
                Ok(Learner::ObjectFeatures(Network::by_back_propagation(table)))
            }),
            ModelKind::Hazard => bail!("`hazard` is not one of the papers' classifiers"),
        })
    }

    fn fit(&self, question: Question, cases: &[Case<'_>]) -> Result<PaperModel> {
        check_supply(question, cases)?;
        let mut sample = cases.to_vec();
        fastrand::Rng::with_seed(0).shuffle(&mut sample);
        sample.truncate(self.max_rows);
        let has_pages = sample.iter().any(|(features, _)| features.structure.get().is_some());
        let features = self.features.iter().filter(|feature| has_pages || !feature.is_of_page());
        let inputs: Vec<Input> = features.map(|&feature| Input::fit(feature, &sample, question.window)).collect();
        let row =
            |&(features, label): &Case<'_>| (scale(&inputs, features, question).into_iter().take(inputs.len()), label);
        let classifier = (self.fit)(&Table::new(sample.iter().map(row)))?;
        let model = PaperModel { question, inputs, classifier };
        model.check().map(|()| model)
    }
}

fn check_supply(question: Question, cases: &[Case<'_>]) -> Result<()> {
    let (all, positives) = (cases.len(), cases.iter().filter(|case| case.1).count());
    ensure!(
        all >= MIN_CASES,
        "too little data: training needs {MIN_CASES} requests whose window of {} closed before the test began, and \
         there are {all}; read a log that spans several windows, or choose a shorter window",
        question.window
    );
    ensure!(
        positives.min(all - positives) >= MIN_CASES_OF_A_CLASS,
        "too little data: training needs {MIN_CASES_OF_A_CLASS} requests with each label, and {positives} of {all} \
         are positive; read more of the log, or choose another window than {}",
        question.window
    );
    Ok(())
}

fn scale(inputs: &[Input], features: &Features, question: Question) -> [f64; Feature::ALL.len()] {
    std::array::from_fn(|nth| inputs.get(nth).map_or(0.0, |input| input.scaled(features, question.window)))
}

/// The kinds of model that come from the papers.
pub fn kinds() -> Vec<ModelKind> {
    ModelKind::value_variants().iter().copied().filter(|&kind| kind != ModelKind::Hazard).collect()
}

pub fn fit(examples: &Examples, options: TrainOptions) -> Result<PaperModel> {
    let question = Question::new(options.label, options.window, examples);
    Recipe::of(options.kind, options.label)?.fit(question, &question.cases(examples))
}

/// Logistic regression on request count and recency alone.
pub fn fit_baseline(examples: &Examples, options: TrainOptions) -> Result<PaperModel> {
    let question = Question::new(options.label, options.window, examples);
    let recipe = Recipe { features: &Feature::ALL[..2], ..Recipe::of(ModelKind::Logistic, question.label())? };
    recipe.fit(question, &question.cases(examples))
}

impl PaperModel {
    pub fn kind(&self) -> ModelKind {
        match self.classifier {
            Learner::Logistic(_) => ModelKind::Logistic,
            Learner::NaiveBayes(_) => ModelKind::NaiveBayes,
            Learner::Tree(_) => ModelKind::Tree,
            Learner::RandomForest(_) => ModelKind::RandomForest,
            Learner::Anfis(_) => ModelKind::Anfis,
            Learner::NeuralBp(_) => ModelKind::NeuralBp,
            Learner::NeuralPso(_) => ModelKind::NeuralPso,
            Learner::Svm(_) => ModelKind::Svm,
            Learner::Tan(_) => ModelKind::Tan,
            Learner::ObjectFeatures(_) => ModelKind::ObjectFeatures,
        }
    }

    /// For a kind that can use the structure of pages, whether it had any to learn from.
    pub fn uses_pages(&self) -> Option<bool> {
        self.kind().reads_pages().then(|| self.inputs.iter().any(|input| input.feature.is_of_page()))
    }

    pub fn check(&self) -> Result<()> {
        let width = self.inputs.len();
        let has_sound_inputs = (1..=Feature::ALL.len()).contains(&width)
            && self.inputs.iter().all(|input| math::are_moderate([&input.min, &input.max]));
        ensure!(has_sound_inputs, "the model's list of inputs is damaged");
        let is_sound = match &self.classifier {
            Learner::Logistic(model) => model.is_sound(width),
            Learner::NaiveBayes(model) => model.is_sound(width),
            Learner::Tree(model) => model.is_sound(width),
            Learner::RandomForest(model) => model.is_sound(width),
            Learner::Anfis(model) => model.is_sound(width),
            Learner::NeuralBp(model) | Learner::NeuralPso(model) | Learner::ObjectFeatures(model) => {
                model.is_sound(width)
            }
            Learner::Svm(model) => model.is_sound(width),
            Learner::Tan(model) => model.is_sound(width),
        };
        ensure!(is_sound, "the model's parameters are out of range, or do not fit its {width} inputs");
        Ok(())
    }

    pub fn predictions(&self, test: &Examples, question: Question) -> Vec<Prediction> {
        self.predict(&question.cases(test))
    }

    fn predict(&self, cases: &[Case<'_>]) -> Vec<Prediction> {
        cases.iter().map(|&(features, label)| (self.return_chance(features), label)).collect()
    }
}

impl Classifier for PaperModel {
    fn return_chance(&self, features: &Features) -> f32 {
        let row = &scale(&self.inputs, features, self.question)[..self.inputs.len()];
        (match &self.classifier {
            Learner::Logistic(model) => model.chance(row),
            Learner::NaiveBayes(model) => model.chance(row),
            Learner::Tree(model) => model.chance(row),
            Learner::RandomForest(model) => model.chance(row),
            Learner::Anfis(model) => model.chance(row),
            Learner::NeuralBp(model) | Learner::NeuralPso(model) | Learner::ObjectFeatures(model) => model.chance(row),
            Learner::Svm(model) => model.chance(row),
            Learner::Tan(model) => model.chance(row),
        }) as f32
    }
}
