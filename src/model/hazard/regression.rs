//! Logistic regression on rows that come in blocks, by argmin's L-BFGS, set up to converge in a few steps.
//!
//! A block's few inputs are spread over many columns in one way for all its rows. Spreading the weights
//! instead of the rows saves most of the work, which a solver for plain matrices cannot do.

use std::cell::{RefCell, RefMut};

use anyhow::{Context, Result};
use argmin::core::{CostFunction, Executor, Gradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use ndarray::{Array1, Array2, Axis, concatenate};

/// How strongly weights are pulled towards zero.
const PENALTY: f32 = 2.0;
/// After whitening, more steps than this change nothing that could be measured.
const STEPS: u64 = 6;
/// About what `p × (1 - p)` comes to in a row, which scales the loss's curvature.
const ROW_CURVATURE: f64 = 0.15;

pub struct Block {
    /// A line of inputs for each label.
    pub rows: Array2<f32>,
    pub labels: Vec<bool>,
    /// For each input, its share in each column.
    pub spread: Array2<f32>,
}

impl Block {
    /// A pair of rows for each column, one true and one false, penalises the real weights and not the whitened ones.
    fn prior(columns: usize) -> Result<Self> {
        let half = Array2::eye(columns) * (2.0 * PENALTY).sqrt();
        let labels = (0..2 * columns).map(|row| row < columns).collect();
        Ok(Self { rows: concatenate(Axis(0), &[half.view(); 2])?, labels, spread: Array2::eye(columns) })
    }

    /// Adds its part to the loss and to the gradient.
    fn evaluate(&self, point: &mut Point) {
        let (weights, mut by_input) = (self.spread.dot(&point.weights), Array1::zeros(self.rows.ncols()));
        for (row, &label) in self.rows.rows().into_iter().zip(&self.labels) {
            let sign = if label { 1.0 } else { -1.0 };
            let margin = sign * row.dot(&weights);
            // Of the less likely label, so that nothing overflows.
            let odds = (-margin.abs()).exp();
            point.loss += f64::from((1.0 + odds).ln() - margin.min(0.0));
            by_input.scaled_add(-sign * if margin > 0.0 { odds } else { 1.0 } / (1.0 + odds), &row);
        }
        point.gradient += &by_input.dot(&self.spread);
    }
}

#[derive(Default)]
struct Point {
    weights: Array1<f32>,
    loss: f64,
    gradient: Array1<f32>,
}

struct LogLoss {
    blocks: Vec<Block>,
    /// The solver asks for the loss and the gradient of one point several times.
    latest: RefCell<Point>,
}

impl LogLoss {
    fn at(&self, weights: &Array1<f32>) -> RefMut<'_, Point> {
        let mut point = self.latest.borrow_mut();
        if point.weights != weights {
            *point = Point { weights: weights.clone(), loss: 0.0, gradient: Array1::zeros(weights.len()) };
            self.blocks.iter().for_each(|block| block.evaluate(&mut point));
        }
        point
    }
}

impl CostFunction for LogLoss {
    type Param = Array1<f32>;
    type Output = f32;

    fn cost(&self, weights: &Array1<f32>) -> Result<f32> {
        Ok(self.at(weights).loss as f32)
    }
}

impl Gradient for LogLoss {
    type Param = Array1<f32>;
    type Gradient = Array1<f32>;

    fn gradient(&self, weights: &Array1<f32>) -> Result<Array1<f32>> {
        Ok(self.at(weights).gradient.clone())
    }
}

/// One weight for each column, such that a spread row's weighted sum is its log-odds of being `true`.
pub fn fit(mut blocks: Vec<Block>, columns: usize) -> Result<Array1<f32>> {
    blocks.push(Block::prior(columns)?);
    let products = blocks.iter().fold(Array2::zeros((columns, columns)), |sum, Block { rows, spread, .. }| {
        sum + spread.t().dot(&rows.t().dot(rows)).dot(spread)
    });
    let whitening = whitening(&products);
    blocks.iter_mut().for_each(|block| block.spread = block.spread.dot(&whitening.t()));
    let solver = LBFGS::new(MoreThuenteLineSearch::new(), 10).with_tolerance_grad(1.0)?;
    let search = Executor::new(LogLoss { blocks, latest: RefCell::default() }, solver);
    let solved = search.configure(|state| state.param(Array1::zeros(columns)).max_iters(STEPS)).run();
    let fitted: Option<Array1<f32>> = solved.context("the regression failed")?.state.best_param;
    Ok(fitted.context("the regression found no weights")?.dot(&whitening))
}

/// Rows that combine the columns into uncorrelated ones of equal curvature, by Gram-Schmidt on their `products`.
fn whitening(products: &Array2<f32>) -> Array2<f32> {
    let mut basis = Array2::<f64>::eye(products.ncols());
    // Each row of `basis`, times the curvature.
    let mut images = products.mapv(|sum| f64::from(sum) * ROW_CURVATURE);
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
    use ndarray::array;

    use super::*;

    #[test]
    fn each_block_gets_its_odds_through_shared_columns() {
        let block = |one_in: usize, is_rare: bool, spread| {
            let labels: Vec<bool> = (0..10_000).map(|row| (row % one_in == 0) == is_rare).collect();
            Block { rows: Array2::ones((labels.len(), 1)), labels, spread }
        };
        let fitted = fit(vec![block(5, true, array![[1.0, 0.0]]), block(4, false, array![[1.0, 1.0]])], 2).unwrap();
        assert!((fitted[0] + 4f32.ln()).abs() < 0.05 && (fitted.sum() - 3f32.ln()).abs() < 0.05, "{fitted}");
    }
}
