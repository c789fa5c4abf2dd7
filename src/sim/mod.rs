//! A twin of Squid's store, the replay loop, and offline bounds.

mod cache;

pub use cache::{Cache, StoreKind};
