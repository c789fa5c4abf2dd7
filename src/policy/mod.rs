//! Who gets in and who goes first: one trait, and a file for each policy.

mod catalog;
mod classic;
mod learned;
mod limit;
mod lru;
mod objective;
mod papers;
mod parts;
mod queue;

use std::sync::Arc;

pub use catalog::PolicyName;
pub use limit::{Limit, Rung};
pub use lru::Lru;
pub use objective::Objective;
pub use queue::Queue;

use crate::features::{Features, Now};
use crate::model::Model;

/// Names an object for as long as it is held. Slots are small numbers and are used again, so a
/// policy can keep its state in vectors.
pub type Slot = u32;

/// The headers and Squid's own metadata that are stored beside a typical body.
pub const STORED_OVERHEAD: u64 = 450;

/// What every policy is built from.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// The space that the policy may fill.
    pub capacity: u64,
    pub objective: Objective,
    /// What storing an object costs, as a share of what one hit on it is worth.
    pub write_cost: f32,
}

impl Settings {
    /// Without a `write_cost`, the objective's own applies.
    pub fn new(capacity: u64, objective: Objective, write_cost: Option<f32>) -> Self {
        Self { capacity, objective, write_cost: write_cost.unwrap_or(objective.write_cost()) }
    }
}

/// An object's value beside the price of space, both in worth for each byte and tick.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Appraisal {
    pub value: f32,
    /// Zero until the cache has first filled.
    pub price: f32,
}

/// An object as a policy meets it.
#[derive(Clone, Copy, Debug)]
pub struct Object<'a> {
    pub features: &'a Features,
    /// What it takes in the store, which may be more than its size.
    pub space: u64,
}

/// Decides what a cache keeps.
///
/// The caller promises to call `observe` once for every request, before `insert` or `hit`; to
/// `insert` only a free slot; and to name only held slots otherwise. It may insert an object that
/// `admits` would refuse and remove any object at any time, since a real Squid has the last word.
///
/// The policy promises to return only held slots, to forget a slot as it returns it, to work
/// without a model until it is given one, and never to scan all that it holds for one request.
pub trait Policy: Send {
    /// Hears of a request, hit or miss.
    fn observe(&mut self, _object: Object<'_>) {}

    /// Whether a missed object should be stored. This is asked before the reply and before
    /// `observe`, perhaps for several guesses at the size.
    fn admits(&self, _object: Object<'_>) -> bool {
        true
    }

    fn insert(&mut self, slot: Slot, object: Object<'_>);

    fn hit(&mut self, slot: Slot, object: Object<'_>);

    /// Forgets an object that left for a reason other than this policy's choice.
    fn remove(&mut self, slot: Slot);

    /// Chooses a victim to make room for a newcomer that takes `wanted` space. `None` only if
    /// nothing is held.
    fn evict(&mut self, now: Now, wanted: u64) -> Option<Slot>;

    /// A victim that must go although the cache has room, since one of the policy's partitions
    /// has none. Called after every `insert` and `hit` until it returns `None`.
    fn overflow(&mut self, _now: Now) -> Option<Slot> {
        None
    }

    /// Takes the model that `PolicyName::model` asks for, or a newer one.
    fn use_model(&mut self, _model: &Arc<Model>) {}

    /// Hears that the space it may fill has changed a little.
    fn resize(&mut self, _capacity: u64) {}

    /// What the object, last requested as its features say, is worth `now`; if the policy thinks in such terms.
    fn appraise(&self, _object: Object<'_>, _now: Now) -> Option<Appraisal> {
        None
    }
}
