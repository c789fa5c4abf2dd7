//! How good a model's predictions were.

use serde::{Deserialize, Serialize};

/// A predicted chance, and whether the thing then happened.
pub type Prediction = (f32, bool);

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Quality {
    pub predictions: u64,
    /// Lower is better.
    pub log_loss: f64,
    /// The chance that a positive case outranks a negative one; 0.5 is guessing.
    pub auc: f64,
    /// The mean distance between predicted and observed rates, over ten equal groups.
    pub calibration_error: f64,
}

impl Quality {
    pub fn of(mut predictions: Vec<Prediction>) -> Self {
        predictions.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let count = predictions.len().max(1);
        let miss = |group: &[Prediction]| group.iter().map(|p| f64::from(p.0) - f64::from(p.1)).sum::<f64>().abs();
        Self {
            predictions: predictions.len() as u64,
            log_loss: log_loss(&predictions),
            auc: auc(&predictions),
            calibration_error: predictions.chunks(count.div_ceil(10)).map(miss).sum::<f64>() / count as f64,
        }
    }
}

pub fn log_loss(predictions: &[Prediction]) -> f64 {
    let loss =
        |&(chance, happened): &Prediction| -f64::from((if happened { chance } else { 1.0 - chance }).max(1e-6).ln());
    predictions.iter().map(loss).sum::<f64>() / predictions.len().max(1) as f64
}

fn auc(sorted: &[Prediction]) -> f64 {
    let (mut negatives, mut positives, mut wins) = (0.0, 0.0, 0.0);
    for tied in sorted.chunk_by(|a, b| a.0 == b.0) {
        let up = tied.iter().filter(|p| p.1).count() as f64;
        let down = tied.len() as f64 - up;
        wins += up * (negatives + down / 2.0);
        positives += up;
        negatives += down;
    }
    if positives * negatives == 0.0 { 0.5 } else { wins / (positives * negatives) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn measures_match_a_case_worked_by_hand() {
        let quality = Quality::of(vec![(0.8, true), (0.5, true), (0.5, false), (0.2, false)]);
        // Of four pairs, three are ranked rightly and one is tied.
        assert_eq!(quality.auc, 0.875);
        assert!((quality.log_loss - -(0.8f64.ln() + 0.5f64.ln()) / 2.0).abs() < 1e-6);
        assert!((quality.calibration_error - 0.35).abs() < 1e-6);
    }
}
