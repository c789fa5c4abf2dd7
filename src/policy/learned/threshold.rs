//! The price of space, and what an object is worth against it.

use std::sync::Arc;

use super::reuse::{DensityCurve, ReuseDistribution, Stay};
use crate::features::{Features, Now};
use crate::model::Model;
use crate::model::fast_math::exp2;
use crate::model::hazard::BINS;
use crate::policy::{Appraisal, Object, Settings};

/// The price follows the victims over about a third of the cache's space, and no one victim
/// decides more than a fifth of it.
const PRICE_PACE: f32 = 3.0;
const MAX_SAY: f32 = 0.2;
/// Without a model every object gets the same hazards, so that age and size decide.
const PRIOR_HAZARD: f32 = 0.1;

pub struct Threshold {
    pub settings: Settings,
    pub used: u64,
    model: Option<Arc<Model>>,
    /// Worth for each byte and tick. Zero until the cache has first filled.
    price: f32,
}

impl Threshold {
    pub fn new(settings: Settings) -> Self {
        Self { settings, used: 0, model: None, price: 0.0 }
    }

    pub fn use_model(&mut self, model: &Arc<Model>) {
        self.model = Some(Arc::clone(model));
    }

    /// The reuse distribution of a newcomer that has to earn its place, which it need not while there is room or no model.
    pub fn applicant(&self, object: Object<'_>) -> Option<ReuseDistribution> {
        let has_room = self.used.saturating_add(object.space) <= self.settings.capacity;
        (self.model.is_some() && !has_room).then(|| self.reuse(object.features))
    }

    /// Whether a stay is expected to repay its rent and the write.
    pub fn repays(&self, object: Object<'_>, stay: Stay, extra_ticks: f32) -> bool {
        let rent = self.price * object.space as f32 * (stay.ticks + extra_ticks);
        (stay.hits - self.settings.write_cost) * self.settings.objective.worth(object.features) > rent
    }

    pub fn curve(&self, object: Object<'_>) -> DensityCurve {
        let worth = self.settings.objective.worth(object.features);
        DensityCurve::new(&self.reuse(object.features), worth / object.space as f32)
    }

    pub fn appraise(&self, object: Object<'_>, now: Now) -> Appraisal {
        let age = now.tick.saturating_sub(object.features.now().tick);
        Appraisal { value: exp2(self.curve(object).at(age)), price: self.price }
    }

    pub fn note_victim(&mut self, value: f32, space: u64) {
        let say = (space as f32 / self.settings.capacity as f32 * PRICE_PACE).min(MAX_SAY);
        self.price += (value - self.price) * if self.price == 0.0 { 1.0 } else { say };
    }

    /// Lets the price sink a step towards a value at which space is to be had.
    pub fn note_offer(&mut self, value: f32) {
        self.price -= (self.price - value).max(0.0) * MAX_SAY / 4.0;
    }

    pub fn has_price(&self) -> bool {
        self.price > 0.0
    }

    fn reuse(&self, features: &Features) -> ReuseDistribution {
        let hazards = match self.model.as_deref() {
            Some(Model::Hazard(model)) => model.hazards(features),
            _ => [PRIOR_HAZARD; BINS],
        };
        ReuseDistribution { hazards, fresh_ticks: features.fresh_ticks() }
    }
}
