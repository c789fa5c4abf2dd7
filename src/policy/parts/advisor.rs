//! The classifier that a policy asks, once it has one.

use std::sync::Arc;

use crate::features::Features;
use crate::model::{Classifier, Model};

#[derive(Default)]
pub struct Advisor(Option<Arc<Model>>);

impl Advisor {
    pub fn use_model(&mut self, model: &Arc<Model>) {
        self.0 = Some(Arc::clone(model));
    }

    /// The chance that the object is requested again. Without a model it is even.
    pub fn chance(&self, features: &Features) -> f32 {
        self.0.as_ref().map_or(0.5, |model| model.return_chance(features))
    }

    /// The predicted class. Without a model, every object is expected back.
    pub fn expects_back(&self, features: &Features) -> bool {
        self.chance(features) >= 0.5
    }
}
