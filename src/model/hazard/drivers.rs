//! Why the model says what it says.

use serde::{Deserialize, Serialize};

use super::HazardModel;
use super::inputs::{MEANINGS, inputs};
use crate::features::Features;
use crate::model::Examples;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Driver {
    pub feature: String,
    /// How far it moves the log-odds of a return from those of an average request.
    pub effect: f32,
}

impl HazardModel {
    /// Each feature's effect on one request, strongest first.
    pub fn drivers(&self, features: &Features) -> Vec<Driver> {
        strongest_first(self.effects(features))
    }

    /// Each feature's mean absolute effect over many requests, strongest first.
    pub fn importance(&self, examples: &Examples) -> Vec<Driver> {
        let mut totals = self.effects(&Features::default());
        totals.iter_mut().for_each(|total| total.1 = 0.0);
        for example in &examples.rows {
            for (total, (_, effect)) in totals.iter_mut().zip(self.effects(&example.features)) {
                total.1 += effect.abs() / examples.rows.len() as f32;
            }
        }
        strongest_first(totals)
    }

    fn effects(&self, features: &Features) -> Vec<(&'static str, f32)> {
        let meanings = MEANINGS.iter().flat_map(|&(meaning, inputs)| std::iter::repeat_n(meaning, inputs));
        let terms = inputs(features).into_iter().zip(&self.means).zip(&self.weights).skip(1);
        let mut effects: Vec<(&str, f32)> = Vec::new();
        for (meaning, ((input, mean), weights)) in meanings.zip(terms) {
            let effect = (input - mean) * weights[..self.bins].iter().sum::<f32>() / self.bins as f32;
            match effects.iter_mut().find(|known| known.0 == meaning) {
                Some(known) => known.1 += effect,
                None => effects.push((meaning, effect)),
            }
        }
        effects
    }
}

fn strongest_first(mut effects: Vec<(&str, f32)>) -> Vec<Driver> {
    effects.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
    effects.into_iter().map(|(feature, effect)| Driver { feature: feature.to_owned(), effect }).collect()
}
