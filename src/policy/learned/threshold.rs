//! The admission threshold, and what an object is worth against it.

use std::sync::Arc;

use super::reuse::{DensityCurve, ReuseDistribution, Stay};
use crate::features::{Features, Now};
use crate::model::Model;
use crate::model::fast_math::exp2;
use crate::model::hazard::BINS;
use crate::policy::{Appraisal, Object, Settings, Terms};

/// The threshold follows the victims over about a third of the cache's space, and no one victim
/// decides more than a fifth of it.
const PACE: f64 = 3.0;
const MAX_WEIGHT: f64 = 0.2;
/// Without a model every object gets the same hazards, so that age and size decide.
const PRIOR_HAZARD: f32 = 0.1;

pub struct Threshold {
    pub settings: Settings,
    pub used: u64,
    model: Option<Arc<Model>>,
    /// Worth for each byte and tick. Zero until the cache has first filled. In a terabyte, a victim
    /// moves it by less than an `f32` can tell.
    density: f64,
}

impl Threshold {
    pub fn new(settings: Settings) -> Self {
        Self { settings, used: 0, model: None, density: 0.0 }
    }

    pub fn use_model(&mut self, model: &Arc<Model>) {
        self.model = Some(Arc::clone(model));
    }

    /// The reuse distribution of a newcomer that has to earn its place. It need not while there is
    /// room or no model, nor while it has grace.
    pub fn applicant(&self, object: Object<'_>) -> Option<ReuseDistribution> {
        let has_room = self.used.saturating_add(object.space) <= self.settings.capacity;
        (self.model.is_some() && !has_room && object.grace == 0).then(|| self.reuse(object.features))
    }

    pub fn terms(&self, object: Object<'_>, stay: Stay, displacement: f32) -> Terms {
        Terms {
            hit_chance: stay.hits,
            write_cost: self.settings.write_cost,
            hit_worth: self.worth(object),
            threshold: self.density as f32,
            space_bytes: object.space,
            stay: stay.ticks,
            displacement,
        }
    }

    pub fn curve(&self, object: Object<'_>) -> DensityCurve {
        DensityCurve::new(&self.reuse(object.features), self.worth(object) / object.space as f32)
    }

    pub fn appraise(&self, object: Object<'_>, now: Now) -> Appraisal {
        let age = now.tick.saturating_sub(object.features.now().tick).min(u32::MAX.into()) as u32;
        Appraisal { value: exp2(self.curve(object).at(age)), price: self.density as f32 }
    }

    pub fn note_victim(&mut self, density: f32, space: u64) {
        let weight = (space as f64 / self.settings.capacity as f64 * PACE).min(MAX_WEIGHT);
        self.density += (f64::from(density) - self.density) * if self.is_set() { weight } else { 1.0 };
    }

    /// Lets the threshold sink a step towards a density at which space is to be had.
    pub fn note_offer(&mut self, density: f32) {
        self.density -= (self.density - f64::from(density)).max(0.0) * MAX_WEIGHT / 4.0;
    }

    pub fn is_set(&self) -> bool {
        self.density > 0.0
    }

    fn worth(&self, object: Object<'_>) -> f32 {
        self.settings.objective.worth(object.features) * object.share
    }

    fn reuse(&self, features: &Features) -> ReuseDistribution {
        let hazards = match self.model.as_deref() {
            Some(Model::Hazard(model)) => model.hazards(features),
            _ => [PRIOR_HAZARD; BINS],
        };
        ReuseDistribution { hazards, fresh_ticks: features.fresh_ticks() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::Objective;

    #[test]
    fn it_follows_small_victims_as_fast_in_a_terabyte_as_in_a_gigabyte() {
        let after_a_hundredth = |capacity: u64| {
            let mut threshold = Threshold::new(Settings::new(capacity, Objective::default(), None));
            threshold.note_victim(1.0, 4096);
            (0..capacity / 100 / 4096).for_each(|_| threshold.note_victim(2.0, 4096));
            threshold.density
        };
        let expected = 2.0 - (-PACE / 100.0).exp();
        assert!([1 << 30, 1 << 40].map(after_a_hundredth).iter().all(|density| (density - expected).abs() < 1e-4));
    }
}
