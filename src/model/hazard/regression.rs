//! Logistic regression by linfa, set up to converge in a few steps.

use anyhow::{Context, Result};
use linfa::Dataset;
use linfa::traits::Fit;
use linfa_logistic::LogisticRegression;
use ndarray::{Array1, Array2};

/// How strongly weights are pulled towards zero.
const PENALTY: f32 = 2.0;
/// After whitening, more steps than this change nothing that could be measured.
const STEPS: u64 = 6;
/// About what `p × (1 - p)` comes to in a row, which scales the loss's curvature.
const ROW_CURVATURE: f64 = 0.15;

/// One weight for each column, such that a row's weighted sum is its log-odds of being `true`.
pub fn fit(mut design: Array2<f32>, mut labels: Vec<bool>) -> Result<Array1<f32>> {
    // linfa would penalise the whitened weights. A pair of rows for each column, one true and one
    // false, penalises the real ones instead, and ensures the two classes that linfa needs.
    let prior = Array2::eye(design.ncols()) * (2.0 * PENALTY).sqrt();
    for label in [true, false] {
        design.append(ndarray::Axis(0), prior.view())?;
        labels.resize(design.nrows(), label);
    }
    let whitening = whitening(&design);
    // Laid out by column, which is how the gradient reads it.
    let mut white = Array2::zeros((design.ncols(), design.nrows()));
    ndarray::linalg::general_mat_mul(1.0, &whitening, &design.t(), 0.0, &mut white);
    drop(design);
    let fitted = LogisticRegression::default()
        .with_intercept(false)
        .alpha(0.0)
        .gradient_tolerance(1.0)
        .max_iterations(STEPS)
        .fit(&Dataset::new(white.reversed_axes(), Array1::from(labels)))
        .context("the regression failed")?;
    // linfa calls the more frequent label positive.
    let sign = if fitted.labels().pos.class { 1.0 } else { -1.0 };
    Ok(fitted.params().dot(&whitening) * sign)
}

/// Rows that combine the columns into uncorrelated ones of equal curvature, by Gram-Schmidt.
fn whitening(design: &Array2<f32>) -> Array2<f32> {
    let mut basis = Array2::<f64>::eye(design.ncols());
    // Each row of `basis`, times the curvature.
    let mut images = design.t().dot(design).mapv(|sum| f64::from(sum) * ROW_CURVATURE);
    for done in 0..basis.nrows() {
        let length = basis.row(done).dot(&images.row(done)).max(1.0).sqrt();
        let (unit, image) = (&basis.row(done) / length, &images.row(done) / length);
        for later in done + 1..basis.nrows() {
            let overlap = basis.row(later).dot(&image);
            basis.row_mut(later).scaled_add(-overlap, &unit);
            images.row_mut(later).scaled_add(-overlap, &image);
        }
        basis.row_mut(done).assign(&unit);
    }
    basis.mapv(|value| value as f32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_odds_are_of_true_whichever_label_is_more_frequent() {
        for (one_in, is_rare) in [(5, true), (5, false)] {
            let labels: Vec<bool> = (0..10_000).map(|row| (row % one_in == 0) == is_rare).collect();
            let log_odds = fit(Array2::ones((labels.len(), 1)), labels).unwrap()[0];
            let expected = if is_rare { -4f32.ln() } else { 4f32.ln() };
            assert!((log_odds - expected).abs() < 0.05, "{log_odds}");
        }
    }
}
