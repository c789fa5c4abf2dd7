//! ANFIS: a first-order Sugeno fuzzy system that learns. Each input has two Gaussian terms, and each
//! combination of terms is a rule with a linear output. An epoch finds the outputs by least squares,
//! and then moves the terms one step down the gradient of the squared error.

use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

use super::data::Table;
use super::math::{affine, are_moderate, sigmoid, solve};

const EPOCHS: usize = 12;
const FIRST_STEP: f64 = 0.1;
const MIN_WIDTH: f64 = 0.02;
/// Keeps the outputs of rules that hardly ever fire near zero.
const RIDGE: f64 = 0.01;
/// The rules double with each input.
const MAX_INPUTS: usize = 6;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Term {
    pub centre: f64,
    pub width: f64,
}

impl Term {
    fn distance(self, value: f64) -> f64 {
        (value - self.centre) / self.width
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Anfis {
    /// Low and high, for each input.
    pub terms: Vec<[Term; 2]>,
    /// Each rule's weights and constant. Bit `i` of a rule's number is the term that it takes of input `i`.
    pub rules: Vec<Vec<f64>>,
}

impl Anfis {
    pub fn fit(table: &Table) -> Self {
        let terms = vec![[0.0, 1.0].map(|centre| Term { centre, width: 0.4 }); table.width];
        let mut best = Self::with_best_rules(terms, table);
        let mut step = FIRST_STEP;
        for _ in 0..EPOCHS {
            let trial = Self::with_best_rules(best.descend(table, step), table);
            if trial.squared_error(table) < best.squared_error(table) {
                (best, step) = (trial, step * 1.1);
            } else {
                step /= 2.0;
            }
        }
        best
    }

    /// The output is a least-squares estimate of the label, which can stray outside 0 to 1.
    pub fn chance(&self, row: &[f64]) -> f64 {
        self.output(row).clamp(0.001, 0.999)
    }

    pub fn is_sound(&self, width: usize) -> bool {
        self.terms.len() == width
            && width <= MAX_INPUTS
            && self
                .terms
                .iter()
                .flatten()
                .all(|term| term.width >= MIN_WIDTH && are_moderate([&term.centre, &term.width]))
            && self.rules.len() == 1 << width
            && self.rules.iter().all(|rule| rule.len() == width + 1 && are_moderate(rule))
    }

    fn output(&self, row: &[f64]) -> f64 {
        self.rules.iter().zip(strengths(&self.terms, row)).map(|(rule, strength)| strength * affine(rule, row)).sum()
    }

    fn squared_error(&self, table: &Table) -> f64 {
        table.rows().map(|(row, label)| (self.output(row) - f64::from(label)).powi(2)).sum()
    }

    /// The forward pass. With the terms fixed, the output is linear in the rules' weights.
    fn with_best_rules(terms: Vec<[Term; 2]>, table: &Table) -> Self {
        let (rules, weights) = (1 << table.width, table.width + 1);
        let mut design = Array2::zeros((table.len(), rules * weights));
        for (mut line, (row, _)) in design.rows_mut().into_iter().zip(table.rows()) {
            for (rule, strength) in strengths(&terms, row).into_iter().take(rules).enumerate() {
                for (nth, input) in row.iter().chain(&[1.0]).enumerate() {
                    line[rule * weights + nth] = strength * input;
                }
            }
        }
        let labels: Array1<f64> = table.labels.iter().copied().map(f64::from).collect();
        let solution = solve(&design.t().dot(&design), RIDGE, labels.dot(&design).view()).to_vec();
        Self { terms, rules: solution.chunks(weights).map(<[f64]>::to_vec).collect() }
    }

    /// The backward pass: the terms after a step of this length.
    fn descend(&self, table: &Table, step: f64) -> Vec<[Term; 2]> {
        let gradient = self.gradient(table);
        let length =
            gradient.iter().flatten().map(|slope| slope.centre.powi(2) + slope.width.powi(2)).sum::<f64>().sqrt();
        let rate = step / length.max(1e-12);
        let moved = |term: Term, slope: Term| Term {
            centre: term.centre - rate * slope.centre,
            width: (term.width - rate * slope.width).max(MIN_WIDTH),
        };
        self.terms
            .iter()
            .zip(gradient)
            .map(|(terms, slopes)| [0, 1].map(|nth| moved(terms[nth], slopes[nth])))
            .collect()
    }

    /// How the squared error changes with each centre and each width.
    fn gradient(&self, table: &Table) -> Vec<[Term; 2]> {
        let mut gradient = vec![[Term::default(); 2]; table.width];
        for (row, label) in table.rows() {
            let output = self.output(row);
            // How the error changes with the logarithm of each membership.
            let mut pulls = [[0.0; 2]; MAX_INPUTS];
            for (number, (rule, strength)) in self.rules.iter().zip(strengths(&self.terms, row)).enumerate() {
                let pull = 2.0 * (output - f64::from(label)) * strength * (affine(rule, row) - output);
                (0..row.len()).for_each(|input| pulls[input][number >> input & 1] += pull);
            }
            for (input, &value) in row.iter().enumerate() {
                for ((slope, term), pull) in gradient[input].iter_mut().zip(self.terms[input]).zip(pulls[input]) {
                    slope.centre += pull * term.distance(value) / term.width;
                    slope.width += pull * term.distance(value).powi(2) / term.width;
                }
            }
        }
        gradient
    }
}

/// Each rule's product of memberships, over the sum of all such products.
fn strengths(terms: &[[Term; 2]], row: &[f64]) -> [f64; 1 << MAX_INPUTS] {
    let mut strengths = [0.0; 1 << MAX_INPUTS];
    strengths[0] = 1.0;
    for (input, ([low, high], &value)) in terms.iter().zip(row).enumerate() {
        // The high term's share of the two memberships, in a form that cannot divide by zero.
        let share = sigmoid((low.distance(value).powi(2) - high.distance(value).powi(2)) / 2.0);
        for rule in 0..1 << input {
            strengths[rule | 1 << input] = strengths[rule] * share;
            strengths[rule] *= 1.0 - share;
        }
    }
    strengths
}

#[cfg(test)]
mod tests {
    use super::*;

    const TERMS: [Term; 2] = [Term { centre: 0.0, width: 1.0 }, Term { centre: 1.0, width: 0.5 }];

    fn grid(label: impl Fn(f64, f64) -> bool) -> Table {
        let points = (0..400).map(|nth| [f64::from(nth / 20) / 19.0, f64::from(nth % 20) / 19.0]);
        Table::new(points.map(|[x, y]| ([x, y], label(x, y))))
    }

    fn four_rules() -> Anfis {
        let rules = vec![vec![0.0, 0.0, 1.0], vec![2.0, 0.0, 0.0], vec![0.0, 3.0, 0.0], vec![1.0, 1.0, 1.0]];
        Anfis { terms: vec![TERMS; 2], rules }
    }

    #[test]
    fn the_output_is_the_mean_of_the_rules_weighted_by_their_strengths() {
        // At (0, 1) the memberships are 1 and e⁻² for x, and e⁻⁰·⁵ and 1 for y. The rules give 1, 0, 3 and 2.
        let [a, b, c, d] = [-0.5f64, -2.5, 0.0, -2.0].map(f64::exp);
        let expected = (a + 3.0 * c + 2.0 * d) / (a + b + c + d);
        assert!((four_rules().output(&[0.0, 1.0]) - expected).abs() < 1e-12);
    }

    #[test]
    fn the_gradient_matches_finite_differences() {
        let (model, table) = (four_rules(), grid(|x, y| x > y));
        for (nth, slope) in model.gradient(&table).into_iter().flatten().enumerate() {
            for (centre, width) in [(1e-7, 0.0), (0.0, 1e-7)] {
                let mut moved = model.clone();
                let term = &mut moved.terms[nth / 2][nth % 2];
                *term = Term { centre: term.centre + centre, width: term.width + width };
                let change = moved.squared_error(&table) - model.squared_error(&table);
                assert!((change / (slope.centre * centre + slope.width * width) - 1.0).abs() < 1e-3);
            }
        }
    }

    #[test]
    fn both_passes_help_to_learn_exclusive_or() {
        let table = grid(|x, y| (x > 0.3) != (y > 0.6));
        let (model, unmoved) = (Anfis::fit(&table), Anfis::with_best_rules(vec![TERMS; 2], &table));
        // No plane does much better than the constant, whose squared error is near 100.
        assert!(unmoved.squared_error(&table) < 60.0);
        assert!(model.squared_error(&table) < unmoved.squared_error(&table) / 2.0);
        assert!(table.rows().filter(|&(row, label)| (model.chance(row) >= 0.5) == label).count() >= 380);
    }
}
