//! The little arithmetic that the learners share.

use ndarray::{Array1, Array2, ArrayView1, s};

pub fn sigmoid(log_odds: f64) -> f64 {
    1.0 / (1.0 + (-log_odds).exp())
}

/// The last weight is a constant term; the others multiply the inputs.
pub fn affine(weights: &[f64], inputs: &[f64]) -> f64 {
    weights.iter().zip(inputs).map(|(weight, input)| weight * input).sum::<f64>() + weights[inputs.len()]
}

/// In bits, of the distribution that these counts give.
pub fn entropy(counts: &[u32]) -> f64 {
    let total: f64 = counts.iter().copied().map(f64::from).sum();
    counts.iter().filter(|&&count| count > 0).map(|&count| f64::from(count) / total).map(|p| -p * p.log2()).sum()
}

/// Whether these could be learned parameters: numbers, and too small to overflow when combined.
pub fn are_moderate<'a>(numbers: impl IntoIterator<Item = &'a f64>) -> bool {
    numbers.into_iter().all(|number| number.abs() <= 1e12)
}

/// Solves `(matrix + ridge × I) x = target` for a symmetric matrix with no negative eigenvalue.
pub fn solve(matrix: &Array2<f64>, ridge: f64, target: ArrayView1<'_, f64>) -> Array1<f64> {
    let size = target.len();
    // Cholesky's lower triangle, then substitution forwards and backwards.
    let mut lower = Array2::<f64>::zeros((size, size));
    let mut x = target.to_owned();
    for i in 0..size {
        for j in 0..=i {
            let rest = matrix[[i, j]] - lower.slice(s![i, ..j]).dot(&lower.slice(s![j, ..j]));
            lower[[i, j]] = if i == j { (rest.max(0.0) + ridge).sqrt() } else { rest / lower[[j, j]] };
        }
        x[i] = (x[i] - lower.slice(s![i, ..i]).dot(&x.slice(s![..i]))) / lower[[i, i]];
    }
    for i in (0..size).rev() {
        x[i] = (x[i] - lower.slice(s![i + 1.., i]).dot(&x.slice(s![i + 1..]))) / lower[[i, i]];
    }
    x
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn a_system_worked_by_hand_is_solved() {
        let matrix = array![[3.0, 2.0, 0.0], [2.0, 4.0, 1.0], [0.0, 1.0, 2.0]];
        let x = solve(&matrix, 1.0, array![0.0, -5.0, 7.0].view());
        assert!((x - array![1.0, -2.0, 3.0]).iter().all(|error| error.abs() < 1e-12));
    }
}
