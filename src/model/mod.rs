//! Classifiers behind one trait, their training sets, and measures of their quality.

mod examples;
pub mod fast_math;
pub mod hazard;
pub mod papers;
mod quality;
mod schedule;
mod training;

use serde::{Deserialize, Serialize};

pub use examples::{Collector, Example, Examples};
pub use quality::Quality;
pub use schedule::Schedule;
pub use training::{Candidate, TrainOptions, compare, successor, train};

use crate::features::Features;

/// Says how likely an object is to be requested again.
pub trait Classifier {
    /// Between 0 and 1, over the horizon that the model was trained for.
    fn return_chance(&self, features: &Features) -> f32;
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum ModelKind {
    /// When an object will return; what `learned` asks
    #[default]
    Hazard,
    /// Logistic regression. This and the rest say whether an object returns within a window
    Logistic,
    /// Naive Bayes, with MDL discretisation and IWSS feature selection
    NaiveBayes,
    /// One classification tree
    Tree,
    /// A random forest
    RandomForest,
    /// An adaptive neuro-fuzzy inference system
    Anfis,
    /// A neural network trained by back-propagation
    NeuralBp,
    /// A neural network trained by particle swarm
    NeuralPso,
    /// A support vector machine with calibrated chances
    Svm,
    /// Tree-augmented naive Bayes
    Tan,
    /// A neural network on the reply and on an HTML page's structure, without frequency
    ObjectFeatures,
}

impl ModelKind {
    /// Whether it has a use for the structure of pages.
    pub fn reads_pages(self) -> bool {
        self == Self::ObjectFeatures
    }
}

/// A trained model. It is saved as this type's JSON, which every later release must read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Model {
    Hazard(hazard::HazardModel),
    Paper(papers::PaperModel),
}

impl Model {
    pub fn kind(&self) -> ModelKind {
        match self {
            Self::Hazard(_) => ModelKind::Hazard,
            Self::Paper(model) => model.kind(),
        }
    }

    pub fn label(&self) -> papers::Label {
        if let Self::Paper(model) = self { model.question.label() } else { papers::Label::default() }
    }

    /// Refuses a model that parsed but could not have come from training.
    pub fn check(&self) -> anyhow::Result<()> {
        match self {
            Self::Hazard(model) => model.check(),
            Self::Paper(model) => model.check(),
        }
    }
}

impl Classifier for Model {
    fn return_chance(&self, features: &Features) -> f32 {
        match self {
            Self::Hazard(model) => model.return_chance(features),
            Self::Paper(model) => model.return_chance(features),
        }
    }
}
