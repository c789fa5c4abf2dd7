//! A support vector machine with a Gaussian kernel, and Platt's sigmoid to turn its margin into a chance.

use anyhow::{Context, Result};
use linfa::composing::platt_scaling::{Platt, platt_newton_method};
use linfa::traits::Fit;
use linfa::{Dataset, ParamGuard};
use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

use super::data::Table;
use super::math::{are_moderate, sigmoid};

/// The solver holds the kernel of every pair of rows, which for twice this many is 32 MB.
const MAX_ROWS_OF_A_CLASS: usize = 1000;
/// Margins on the rows that were learned are too wide, so one row in this many is kept for the sigmoid.
const CALIBRATING_ONE_IN: usize = 3;
/// These two are LIBSVM's defaults.
const COST: f64 = 1.0;
const TOLERANCE: f64 = 1e-3;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Svm {
    #[serde(flatten)]
    pub machine: Machine,
    pub calibration: Calibration,
}

/// The kernel of two rows is exp(−gamma × their squared distance).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Machine {
    pub gamma: f64,
    /// Row after row.
    support_vectors: Vec<f64>,
    /// One for each support vector, with the sign of its class.
    pub weights: Vec<f64>,
    bias: f64,
}

/// The log-odds are a straight line in the margin.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Calibration {
    pub slope: f64,
    pub intercept: f64,
}

impl Svm {
    /// The machine weighs both classes alike, or it would give up on the rarer. The sigmoid sees their true shares.
    pub fn fit(table: &Table) -> Result<Self> {
        let (mut learned, mut calibrating) = (Vec::new(), Vec::new());
        for class in [false, true] {
            let rows = || table.rows().filter(|row| row.1 == class);
            calibrating.extend(rows().step_by(CALIBRATING_ONE_IN));
            let others = rows().enumerate().filter(|(nth, _)| nth % CALIBRATING_ONE_IN != 0);
            learned.extend(others.take(MAX_ROWS_OF_A_CLASS).map(|(_, (row, label))| (row.iter().copied(), label)));
        }
        let learned = Table::new(learned);
        let machine = Machine::fit(&learned, gamma_for(&learned), COST)?;
        let calibration = Calibration::fit(calibrating.into_iter().map(|(row, label)| (machine.margin(row), label)))?;
        Ok(Self { machine, calibration })
    }

    pub fn chance(&self, row: &[f64]) -> f64 {
        self.calibration.chance(self.machine.margin(row))
    }

    pub fn is_sound(&self, width: usize) -> bool {
        let (Machine { gamma, support_vectors, weights, bias }, line) = (&self.machine, &self.calibration);
        *gamma > 0.0
            && weights.len() <= 2 * MAX_ROWS_OF_A_CLASS
            && support_vectors.len() == weights.len() * width
            && are_moderate(support_vectors.iter().chain(weights).chain([gamma, bias, &line.slope, &line.intercept]))
    }
}

/// One over the inputs' summed variances, so that the kernel is as wide as the rows are spread.
fn gamma_for(table: &Table) -> f64 {
    let variance = |input| Array1::from_iter(table.column(input)).var(0.0);
    1.0 / (0..table.width).map(variance).sum::<f64>().max(1e-6)
}

impl Machine {
    /// A class's cost is `cost` times the other's share of the rows, doubled.
    fn fit(table: &Table, gamma: f64, cost: f64) -> Result<Self> {
        let positive_share = table.labels.iter().filter(|&&label| label).count() as f64 / table.len() as f64;
        let rows = Array2::from_shape_vec((table.len(), table.width), table.values.clone())?;
        let fitted = linfa_svm::Svm::<f64, bool>::params()
            .pos_neg_weights(2.0 * cost * (1.0 - positive_share), 2.0 * cost * positive_share)
            .gaussian_kernel(1.0 / gamma)
            .eps(TOLERANCE)
            .fit(&Dataset::new(rows, Array1::from(table.labels.clone())))
            .context("the support vector machine failed")?;
        let support = || table.rows().zip(&fitted.alpha).filter(|(_, weight)| **weight != 0.0);
        Ok(Self {
            gamma,
            support_vectors: support().flat_map(|((row, _), _)| row).copied().collect(),
            weights: support().map(|(_, &weight)| weight).collect(),
            bias: -fitted.rho,
        })
    }

    fn margin(&self, row: &[f64]) -> f64 {
        let kernel =
            |vector: &[f64]| (-self.gamma * vector.iter().zip(row).map(|(a, b)| (a - b) * (a - b)).sum::<f64>()).exp();
        let vectors = self.support_vectors.chunks_exact(row.len());
        vectors.zip(&self.weights).map(|(vector, weight)| weight * kernel(vector)).sum::<f64>() + self.bias
    }
}

impl Calibration {
    fn fit(margins: impl Iterator<Item = (f64, bool)>) -> Result<Self> {
        let (margins, labels): (Vec<f64>, Vec<bool>) = margins.unzip();
        let (a, b) = platt_newton_method((&margins).into(), (&labels).into(), &Platt::<f64, ()>::params().check()?)
            .context("the support vector machine's margins could not be turned into chances")?;
        // Platt's line gives the log-odds against.
        Ok(Self { slope: -a, intercept: -b })
    }

    fn chance(self, margin: f64) -> f64 {
        sigmoid(self.slope * margin + self.intercept)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A negative at 0 lies between positives at ±1, and the kernel is 2^−d². By symmetry the weights are a, −2a
    /// and a. The margins −1 = a − 2a + b and 1 = a − a + a/16 + b give a = 32/17 and b = 15/17.
    #[test]
    fn three_points_give_the_machine_that_algebra_does() {
        let table = Table::new([([-1.0], true), ([0.0], false), ([1.0], true)]);
        let machine = Machine::fit(&table, 2f64.ln(), 100.0).unwrap();
        let (a, b) = (32.0 / 17.0, 15.0 / 17.0);
        let found = [&machine.weights[..], &[machine.bias, machine.margin(&[2.0])]].concat();
        let expected = [a, -2.0 * a, a, b, a * (1.0 / 512.0 - 2.0 / 16.0 + 1.0 / 2.0) + b];
        assert_eq!(found.len(), expected.len());
        assert!(found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 0.005), "{found:?}");
    }

    /// With eight rows of each class, Platt's targets are 9/10 and 1/10. A line can meet their mean at both margins.
    #[test]
    fn two_margins_get_the_mean_of_platts_targets() {
        let cells = [(1.0, true, 8), (1.0, false, 2), (-1.0, false, 6)];
        let rows = cells.into_iter().flat_map(|(margin, label, count)| vec![(margin, label); count]);
        let calibration = Calibration::fit(rows).unwrap();
        assert!((calibration.chance(1.0) - 0.74).abs() < 1e-3 && (calibration.chance(-1.0) - 0.1).abs() < 1e-3);
    }

    #[test]
    fn chances_are_the_true_rates_though_the_classes_are_weighed_alike() {
        // One row in 20 is positive at 0, and one in 4 at 1.
        let rows = (0..2400).map(|nth| if nth < 1200 { ([0.0], nth % 20 == 0) } else { ([1.0], nth % 4 == 0) });
        let model = Svm::fit(&Table::new(rows)).unwrap();
        assert!((model.chance(&[0.0]) - 0.05).abs() < 0.01 && (model.chance(&[1.0]) - 0.25).abs() < 0.01);
    }

    #[test]
    fn rows_that_are_all_alike_get_the_share_of_positives() {
        let model = Svm::fit(&Table::new((0..300).map(|nth| ([0.0, 0.0], nth % 5 == 0)))).unwrap();
        assert!(model.is_sound(2) && (model.chance(&[0.0, 0.0]) - 0.2).abs() < 0.01, "{:?}", model.calibration);
    }
}
