//! A twin of Squid's store, the replay loop, and offline bounds.

mod admission;
mod bounds;
mod cache;
mod guard;
#[cfg(test)]
mod misleading_tests;
#[cfg(test)]
mod policy_tests;
mod replay;
mod simulation;
mod tally;
mod timeline;
mod trace;

pub use admission::size_limit;
pub use bounds::Bound;
pub use cache::{Cache, StoreKind};
pub use guard::Guard;
pub use replay::Replay;
pub use simulation::{Contender, Plan, Run, simulate};
pub use tally::Tally;
pub use timeline::Timeline;
pub use trace::Trace;
