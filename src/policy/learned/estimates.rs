//! The hit density of each held object, in little memory.

use std::sync::Arc;

use super::reuse::DensityCurve;
use super::threshold::Threshold;
use crate::features::{Features, Now};
use crate::model::Model;
use crate::policy::{Object, Settings, Slot};

/// Features take several times the memory of a curve, so only this many slots keep theirs and are
/// estimated anew under each model. The others keep the estimate of their latest request. A cache that
/// large fills long after models have stopped changing much.
pub const SLOTS_WITH_FEATURES: usize = 1 << 18;

#[derive(Clone, Copy, Default)]
pub struct Estimate {
    curve: DensityCurve,
    /// Which model `curve` came from. Zero until it is first needed, which for a hot object is never.
    edition: u32,
    /// The low bits of the tick of the latest request.
    last_tick: u32,
}

impl Estimate {
    pub fn age(&self, now: Now) -> u32 {
        (now.tick as u32).wrapping_sub(self.last_tick)
    }
}

pub struct Estimator {
    pub threshold: Threshold,
    /// With each object's space and share.
    features: Vec<(Features, u64, f32)>,
    edition: u32,
}

impl Estimator {
    pub fn new(settings: Settings) -> Self {
        Self { threshold: Threshold::new(settings), features: Vec::new(), edition: 1 }
    }

    pub fn use_model(&mut self, model: &Arc<Model>) {
        self.threshold.use_model(model);
        self.edition += 1;
    }

    /// For an object that has just been requested.
    pub fn estimate(&mut self, slot: Slot, object: Object<'_>) -> Estimate {
        let (slot, last_tick) = (slot as usize, object.features.now().tick as u32);
        if slot >= SLOTS_WITH_FEATURES {
            return Estimate { curve: self.threshold.curve(object), edition: self.edition, last_tick };
        }
        self.features.resize(self.features.len().max(slot + 1), Default::default());
        self.features[slot] = (*object.features, object.space, object.share);
        Estimate { last_tick, ..Estimate::default() }
    }

    pub fn log_density(&self, slot: Slot, estimate: &mut Estimate, now: Now) -> f32 {
        if estimate.edition != self.edition
            && let Some(&(ref features, space, share)) = self.features.get(slot as usize)
        {
            estimate.curve = self.threshold.curve(Object { share, ..Object::new(features, space) });
            estimate.edition = self.edition;
        }
        estimate.curve.at(estimate.age(now))
    }
}
