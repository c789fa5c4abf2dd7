//! The default model: when will an object be requested again?

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::quality::Prediction;
use super::{Classifier, Examples};
use crate::features::Sighting;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HazardModel {}

pub fn fit(_examples: &Examples) -> Result<HazardModel> {
    Ok(HazardModel {})
}

impl HazardModel {
    pub fn check(&self) -> Result<()> {
        Ok(())
    }

    pub fn predictions(&self, _test: &Examples) -> Vec<Prediction> {
        Vec::new()
    }
}

impl Classifier for HazardModel {
    fn return_chance(&self, _sighting: &Sighting) -> f32 {
        0.5
    }
}
