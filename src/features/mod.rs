//! Requests to per-URL history, and history to what models and policies see.
//!
//! Nothing here reads a clock or a file. Time is counted in *ticks*, one for each cacheable
//! request, so that nights and weekends age nothing.

mod access;
mod history;
mod html;
mod neighbours;
mod sharded;
mod structure;
mod tracker;
mod traffic;

pub use access::{Access, Circumstance, ContentKind, Place, ReplyKind, UrlKey, Weight};
pub use history::{History, Now, Window};
pub use neighbours::Neighbours;
pub use sharded::{ShardKey, Sharded};
pub use structure::{RoughStructure, Structure, Structures};
pub use tracker::{Features, Tracker};

/// A fast map for keys that are hashes or small numbers already.
pub type KeyMap<K, V> = hashbrown::HashMap<K, V>;
