//! What a trained classifier has to show for itself.

use serde::Serialize;

use super::anfis::Term;
use super::naive_bayes::Intervals;
use super::network::hidden_nodes;
use super::svm::Calibration;
use super::tan::Node;
use super::{Input, Label, Learner, PaperModel, Svm, Tree};

#[derive(Clone, Debug, Serialize)]
pub struct Findings {
    pub window: String,
    pub label: Label,
    pub features: Vec<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uses_pages: Option<bool>,
    #[serde(flatten)]
    pub detail: Detail,
}

#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Detail {
    Logistic { coefficients: Vec<Coefficient> },
    NaiveBayes { chosen_features: Vec<&'static str>, cuts: Vec<Cuts> },
    Trees { trees: usize, leaves: usize, out_of_bag_error: Option<f64>, splits: Vec<Splits> },
    Anfis { rules: usize, terms: Vec<Terms> },
    Network { hidden_nodes: usize },
    Svm { support_vectors: usize, gamma: f64, calibration: Calibration },
    Tan { dependencies: Vec<Dependency> },
}

/// In log-odds over the feature's whole range.
#[derive(Clone, Debug, Serialize)]
pub struct Coefficient {
    pub feature: &'static str,
    pub coefficient: f64,
    pub standard_error: f64,
    pub p_value: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Cuts {
    pub feature: &'static str,
    pub symmetrical_uncertainty: f64,
    /// In the feature's own unit.
    pub at: Vec<f64>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Dependency {
    pub feature: &'static str,
    pub parent: Option<&'static str>,
    /// Their mutual information, given the class.
    pub shared_bits: f64,
    /// In the feature's own unit.
    pub cuts: Vec<f64>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Splits {
    pub feature: &'static str,
    pub count: usize,
}

/// On the scale on which the feature's range is 0 to 1.
#[derive(Clone, Debug, Serialize)]
pub struct Terms {
    pub feature: &'static str,
    pub low: Term,
    pub high: Term,
}

impl PaperModel {
    pub fn findings(&self) -> Findings {
        let features: Vec<_> = self.inputs.iter().map(|input| input.feature.name()).collect();
        let detail = match &self.classifier {
            Learner::Logistic(model) => {
                let coefficient = |(nth, &feature)| Coefficient {
                    feature,
                    coefficient: model.coefficients[nth],
                    standard_error: model.standard_errors[nth],
                    p_value: model.p_value(nth),
                };
                Detail::Logistic {
                    coefficients: features.iter().chain(&["intercept"]).enumerate().map(coefficient).collect(),
                }
            }
            Learner::NaiveBayes(model) => {
                let cuts = |(input, intervals): (&Input, &Intervals)| Cuts {
                    feature: input.feature.name(),
                    symmetrical_uncertainty: intervals.symmetrical_uncertainty,
                    at: intervals.cuts.iter().map(|&cut| input.unscaled(cut)).collect(),
                };
                Detail::NaiveBayes {
                    chosen_features: model.chosen.iter().map(|&input| features[input]).collect(),
                    cuts: self.inputs.iter().zip(&model.intervals).map(cuts).collect(),
                }
            }
            Learner::Tree(tree) => trees(std::slice::from_ref(tree), None, &features),
            Learner::RandomForest(forest) => trees(&forest.trees, Some(forest.out_of_bag_error), &features),
            Learner::Anfis(model) => {
                let terms =
                    features.iter().zip(&model.terms).map(|(&feature, &[low, high])| Terms { feature, low, high });
                Detail::Anfis { rules: model.rules.len(), terms: terms.collect() }
            }
            Learner::NeuralBp(_) | Learner::NeuralPso(_) | Learner::ObjectFeatures(_) => {
                Detail::Network { hidden_nodes: hidden_nodes(features.len()) }
            }
            Learner::Svm(Svm { machine, calibration }) => {
                Detail::Svm { support_vectors: machine.weights.len(), gamma: machine.gamma, calibration: *calibration }
            }
            Learner::Tan(model) => {
                let dependency = |(input, node): (&Input, &Node)| Dependency {
                    feature: input.feature.name(),
                    parent: node.parent.map(|parent| features[parent]),
                    shared_bits: node.shared_bits,
                    cuts: node.cuts.iter().map(|&cut| input.unscaled(cut)).collect(),
                };
                Detail::Tan { dependencies: self.inputs.iter().zip(&model.nodes).map(dependency).collect() }
            }
        };
        let (window, label) = (self.question.window.to_string(), self.question.label());
        Findings { window, label, features, uses_pages: self.uses_pages(), detail }
    }
}

fn trees(trees: &[Tree], out_of_bag_error: Option<f64>, features: &[&'static str]) -> Detail {
    let mut splits: Vec<Splits> = features.iter().map(|&feature| Splits { feature, count: 0 }).collect();
    trees.iter().flat_map(Tree::split_inputs).for_each(|input| splits[input].count += 1);
    Detail::Trees { trees: trees.len(), leaves: trees.iter().map(Tree::leaves).sum(), out_of_bag_error, splits }
}
