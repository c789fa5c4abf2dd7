//! A network of n inputs, 2n + 1 hidden nodes and one output, all sigmoid, and two ways to train it.

use serde::{Deserialize, Serialize};

use super::data::Table;
use super::math::{affine, are_moderate, sigmoid};
use super::{Feature, swarm};

const MAX_HIDDEN: usize = 2 * Feature::ALL.len() + 1;
/// Back-propagation takes this many passes over the rows, within these bounds on its steps.
const EPOCHS: usize = 20;
const STEPS: (usize, usize) = (50_000, 400_000);
const FIRST_RATE: f64 = 0.3;

/// Each hidden node's weights and bias, and then the output's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Network {
    weights: Vec<f64>,
}

pub fn hidden_nodes(inputs: usize) -> usize {
    2 * inputs + 1
}

fn weight_count(inputs: usize) -> usize {
    hidden_nodes(inputs) * (inputs + 2) + 1
}

/// The output, and what each hidden node gave.
fn forward(weights: &[f64], row: &[f64]) -> (f64, [f64; MAX_HIDDEN]) {
    let nodes = hidden_nodes(row.len());
    let (first, last) = weights.split_at(nodes * (row.len() + 1));
    let mut hidden = [0.0; MAX_HIDDEN];
    for (activation, weights) in hidden.iter_mut().zip(first.chunks_exact(row.len() + 1)) {
        *activation = sigmoid(affine(weights, row));
    }
    (sigmoid(affine(last, &hidden[..nodes])), hidden)
}

impl Network {
    /// Descends the cross-entropy one random row at a time, at a rate that falls to zero.
    pub fn by_back_propagation(table: &Table) -> Self {
        let mut random = fastrand::Rng::with_seed(0);
        let weights = (0..weight_count(table.width)).map(|_| random.f64() * 2.0 - 1.0).collect();
        let mut network = Self { weights };
        let steps = (EPOCHS * table.len()).clamp(STEPS.0, STEPS.1);
        for step in 0..steps {
            let row = random.usize(..table.len());
            network.learn(table.row(row), table.labels[row], FIRST_RATE * (1.0 - step as f64 / steps as f64));
        }
        network
    }

    /// Each particle is a set of weights, and its fitness is their mean squared error.
    pub fn by_swarm(table: &Table) -> Self {
        let error = |weights: &[f64]| {
            let errors = table.rows().map(|(row, label)| (forward(weights, row).0 - f64::from(label)).powi(2));
            errors.sum::<f64>() / table.len() as f64
        };
        Self { weights: swarm::minimise(weight_count(table.width), error) }
    }

    pub fn chance(&self, row: &[f64]) -> f64 {
        forward(&self.weights, row).0
    }

    pub fn is_sound(&self, width: usize) -> bool {
        self.weights.len() == weight_count(width) && are_moderate(&self.weights)
    }

    fn learn(&mut self, row: &[f64], label: bool, rate: f64) {
        let (output, hidden) = forward(&self.weights, row);
        let hidden = &hidden[..hidden_nodes(row.len())];
        let (first, last) = self.weights.split_at_mut(hidden.len() * (row.len() + 1));
        let nudge = |weights: &mut [f64], inputs: &[f64], amount: f64| {
            weights.iter_mut().zip(inputs).for_each(|(weight, input)| *weight += amount * input);
            weights[inputs.len()] += amount;
        };
        let error = rate * (f64::from(label) - output);
        for ((weights, activation), onward) in first.chunks_exact_mut(row.len() + 1).zip(hidden).zip(&*last) {
            nudge(weights, row, error * onward * activation * (1.0 - activation));
        }
        nudge(last, hidden, error);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_of_back_propagation_matches_one_worked_by_hand() {
        // Every hidden node gives 1/2 and so does the output, since 4/2 − 2/2 + 0/2 − 1 = 0.
        let mut network = Network { weights: vec![0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 4.0, -2.0, 0.0, -1.0] };
        assert_eq!(network.chance(&[2.0]), 0.5);
        // The output's error is 1/2, and a hidden node's is 1/2 × its onward weight × 1/4.
        network.learn(&[2.0], true, 1.0);
        assert_eq!(network.weights, [1.0, 0.5, -0.5, -0.25, 0.0, 0.0, 4.25, -1.75, 0.25, -0.5]);
    }

    #[test]
    fn both_trainers_learn_exclusive_or() {
        let table = Table::new([([0.0, 0.0], false), ([0.0, 1.0], true), ([1.0, 0.0], true), ([1.0, 1.0], false)]);
        for network in [Network::by_back_propagation(&table), Network::by_swarm(&table)] {
            assert_eq!(network.weights.len(), 5 * 3 + 6);
            assert!(table.rows().all(|(row, label)| (network.chance(row) - f64::from(label)).abs() < 0.2));
        }
    }
}
