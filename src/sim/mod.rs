//! The simulator: the replay loop, and offline bounds.

mod bounds;
#[cfg(test)]
mod misleading_tests;
#[cfg(test)]
mod policy_tests;
mod replay;
mod simulation;
mod timeline;
mod trace;

pub use bounds::Bound;
pub use replay::Replay;
pub use simulation::{Contender, Plan, Run, simulate};
pub use timeline::Timeline;
pub use trace::Trace;
