//! Logistic regression, with a Wald test of each coefficient.

use anyhow::{Context, Result};
use linfa::Dataset;
use linfa::traits::Fit;
use linfa_logistic::LogisticRegression;
use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

use super::data::Table;
use super::math::{affine, are_moderate, sigmoid, solve};

/// Too weak to move an estimate. It keeps that of a constant or a perfect predictor finite.
const RIDGE: f64 = 1e-3;

/// Each list has one entry for each input, and then the intercept's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Logistic {
    pub coefficients: Vec<f64>,
    pub standard_errors: Vec<f64>,
}

impl Logistic {
    pub fn fit(table: &Table) -> Result<Self> {
        let columns = table.width + 1;
        let design =
            Array2::from_shape_fn((table.len(), columns), |(row, column)| *table.row(row).get(column).unwrap_or(&1.0));
        let fitted = LogisticRegression::default()
            .with_intercept(false)
            .alpha(RIDGE)
            .gradient_tolerance(1e-2)
            .fit(&Dataset::new(design.clone(), Array1::from(table.labels.clone())))
            .context("the regression failed")?;
        // linfa calls the more frequent label positive.
        let coefficients = fitted.params() * if fitted.labels().pos.class { 1.0 } else { -1.0 };
        let variances = design.dot(&coefficients).mapv(sigmoid).mapv(|chance| chance * (1.0 - chance));
        let information = (&design.t() * &variances).dot(&design);
        let units = Array2::eye(columns);
        let standard_errors = (0..columns).map(|nth| solve(&information, RIDGE, units.row(nth))[nth].sqrt()).collect();
        Ok(Self { coefficients: coefficients.to_vec(), standard_errors })
    }

    pub fn chance(&self, row: &[f64]) -> f64 {
        sigmoid(affine(&self.coefficients, row))
    }

    /// The chance of a coefficient this far from zero, if the true one were zero.
    pub fn p_value(&self, nth: usize) -> f64 {
        libm::erfc((self.coefficients[nth] / self.standard_errors[nth]).abs() / std::f64::consts::SQRT_2)
    }

    pub fn is_sound(&self, width: usize) -> bool {
        [&self.coefficients, &self.standard_errors].iter().all(|list| list.len() == width + 1 && are_moderate(*list))
            && self.standard_errors.iter().all(|&error| error > 0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With one binary input the slope is the log odds ratio, and its variance is the sum of the
    /// four counts' reciprocals: ln 4 = 1.386, √(1/100 + 1/400 + 1/50 + 1/50) = 0.229, z = 6.05.
    #[test]
    fn a_two_by_two_table_gives_its_odds_ratio_whichever_label_is_commoner() {
        for (flip, sign) in [(false, 1.0), (true, -1.0)] {
            let cells = [(0.0, true, 100), (0.0, false, 400), (1.0, true, 50), (1.0, false, 50)];
            let rows = cells.into_iter().flat_map(|(x, label, count)| vec![([x, 0.0], label != flip); count]);
            let model = Logistic::fit(&Table::new(rows)).unwrap();
            assert!((model.coefficients[0] - sign * 1.386).abs() < 0.01, "{model:?}");
            assert!((model.coefficients[2] + sign * 1.386).abs() < 0.01, "{model:?}");
            assert!((model.standard_errors[0] - 0.229).abs() < 0.001);
            assert!((1e-9..2e-9).contains(&model.p_value(0)), "{}", model.p_value(0));
            assert!(model.p_value(1) > 0.99, "a constant input explains nothing");
        }
    }
}
