//! Who gets in and who goes first: one trait, and a file for each policy.

mod catalog;
mod classic;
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

use crate::features::{Now, Sighting};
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
    /// How much of the objective's ratio is given up to avoid writing all traffic to disk.
    pub write_cost: f32,
}

impl Settings {
    pub const DEFAULT_WRITE_COST: f32 = 0.02;
}

/// An object as a policy meets it.
#[derive(Clone, Copy, Debug)]
pub struct Object<'a> {
    pub sighting: &'a Sighting,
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
}
