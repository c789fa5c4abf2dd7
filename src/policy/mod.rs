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
pub use learned::SLOTS_WITH_FEATURES;
pub use limit::{Limit, Rung};
pub use lru::Lru;
pub use objective::Objective;
pub use queue::Queue;
use serde::{Deserialize, Serialize};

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

/// An object's hit density beside the admission threshold, both in worth for each byte and tick.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Appraisal {
    pub value: f32,
    /// Zero until the cache has first filled.
    pub price: f32,
}

/// The terms of an admission. An object is stored if
/// `(hit_chance - write_cost) × hit_worth > threshold × space_bytes × (stay + displacement)`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Terms {
    pub hit_chance: f32,
    pub write_cost: f32,
    pub hit_worth: f32,
    pub threshold: f32,
    pub space_bytes: u64,
    /// The expected length of the stay that pays best, in cacheable requests.
    pub stay: f32,
    /// What a large object is charged on top, for the objects that it pushes out.
    pub displacement: f32,
}

impl Terms {
    pub fn benefit(&self) -> f32 {
        (self.hit_chance - self.write_cost) * self.hit_worth
    }

    pub fn cost(&self) -> f32 {
        self.threshold * self.space_bytes as f32 * (self.stay + self.displacement)
    }

    pub fn pays(&self) -> bool {
        self.benefit() > self.cost()
    }
}

/// An object as a policy meets it.
#[derive(Clone, Copy, Debug)]
pub struct Object<'a> {
    pub features: &'a Features,
    /// What it takes in the store, which may be more than its size.
    pub space: u64,
    /// Its share of its URL's requests, which is below one for a variant.
    pub share: f32,
    /// For how many ticks after this request losing it would likely cost more than one fetch.
    pub grace: u32,
}

impl<'a> Object<'a> {
    pub fn new(features: &'a Features, space: u64) -> Self {
        Self { features, space, share: 1.0, grace: 0 }
    }
}

/// Decides what a cache keeps.
///
/// The caller promises to call `observe` once for every request, before `insert` or `hit`; to
/// `insert` only a free slot; and to name only held slots otherwise. It may insert an object that
/// `admits` would refuse and remove any object at any time, since a real Squid has the last word.
/// An object keeps its space while it is held: one that changes size is removed and inserted anew.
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

    /// Hears that more is known of a held object than at its latest request. This is no request.
    fn reconsider(&mut self, _slot: Slot, _object: Object<'_>) {}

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

    /// What `admits` weighs. `None` if it has nothing to weigh, as while there is room.
    fn terms(&self, _object: Object<'_>) -> Option<Terms> {
        None
    }
}
