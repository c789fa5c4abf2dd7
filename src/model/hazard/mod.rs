//! The default model: when will an object be requested again?
//!
//! The wait for the next request is cut into bins that grow fourfold. For each bin, logistic
//! regression gives the *hazard*: the chance of a request in that bin, given none before it.

mod drivers;
mod fit;
mod inputs;
mod regression;
#[cfg(test)]
mod tests;

use std::f32::consts::LOG2_E;

use anyhow::{Result, ensure};
pub use drivers::Driver;
pub use fit::{fit, fit_baseline};
use serde::{Deserialize, Serialize};

use self::inputs::{INPUTS, inputs};
use super::fast_math::exp2;
use super::quality::Prediction;
use super::{Classifier, Example, Examples};
use crate::features::Features;

/// The last ends after 67 million requests.
pub const BINS: usize = 12;

/// The wait, in ticks, at which `bin` ends.
pub const fn bin_end(bin: usize) -> u64 {
    16 << (2 * bin)
}

pub const fn bin_start(bin: usize) -> u64 {
    if bin == 0 { 0 } else { bin_end(bin - 1) }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HazardModel {
    /// How many bins the history reached. Later ones repeat the last of these.
    bins: usize,
    /// For each input, its weight in each bin. Inputs past the end of this list are not used.
    weights: Vec<[f32; BINS]>,
    /// Each input's mean in training, from which explanations measure.
    means: Vec<f32>,
}

impl HazardModel {
    pub fn check(&self) -> Result<()> {
        ensure!((1..=BINS).contains(&self.bins), "it has {} bins, not 1 to {BINS}", self.bins);
        let inputs = self.weights.len();
        ensure!((1..=INPUTS).contains(&inputs), "it has {inputs} inputs, and this version knows {INPUTS}");
        let mut numbers = self.weights.as_flattened().iter().chain(&self.means);
        ensure!(numbers.all(|number| number.abs() < 1e6), "a weight is out of range");
        Ok(())
    }

    pub fn hazards(&self, features: &Features) -> [f32; BINS] {
        let mut log_odds = [0.0; BINS];
        for (input, weights) in inputs(features).iter().zip(&self.weights) {
            for (sum, weight) in log_odds.iter_mut().zip(weights) {
                *sum += input * weight;
            }
        }
        for sum in &mut log_odds {
            *sum = 1.0 / (1.0 + exp2(-sum.clamp(-15.0, 10.0) * LOG2_E));
        }
        log_odds
    }

    /// For each wait that the history reached, the chance of another request within it.
    pub fn chances(&self, features: &Features) -> impl Iterator<Item = (u64, f32)> + use<> {
        self.hazards(features).into_iter().take(self.bins).enumerate().scan(1.0, |waiting, (bin, hazard)| {
            *waiting *= 1.0 - hazard;
            Some((bin_end(bin), 1.0 - *waiting))
        })
    }

    /// Keeps what an older model knew of waits that are longer than this one's history.
    pub fn inherit(&mut self, older: &Self) {
        if older.bins > self.bins && older.weights.len() == self.weights.len() {
            for (weights, older) in self.weights.iter_mut().zip(&older.weights) {
                weights[self.bins..].copy_from_slice(&older[self.bins..]);
            }
            self.bins = older.bins;
        }
    }

    /// A prediction for each bin that each example entered and that has fully elapsed.
    pub fn predictions(&self, test: &Examples) -> Vec<Prediction> {
        let predict = |example: &Example| {
            let hazards = self.hazards(&example.features);
            outcomes(example, test.end.tick).map(move |(bin, returned)| (hazards[bin], returned))
        };
        test.rows.iter().flat_map(predict).collect()
    }
}

impl Classifier for HazardModel {
    fn return_chance(&self, features: &Features) -> f32 {
        self.chances(features).last().map_or(0.0, |(_, chance)| chance)
    }
}

/// The bins that an example entered, and whether it returned in each. A bin that has not fully
/// elapsed by `end` is left out even if the object returned in it, or returns would be overcounted.
fn outcomes(example: &Example, end: u64) -> impl Iterator<Item = (usize, bool)> + use<> {
    let tick = example.features.now().tick;
    let wait = example.next.map_or(u64::MAX, |next| next.tick - tick);
    (0..BINS)
        .take_while(move |&bin| wait > bin_start(bin) && tick + bin_end(bin) <= end)
        .map(move |bin| (bin, wait <= bin_end(bin)))
}
