//! The default policy: eviction by hit density, as in LHD (Beckmann, Chen and Cidon, NSDI 2018), with each
//! object's reuse distribution predicted by a model, and with admission by the same measure.
//!
//! An object's *hit density* is the worth that it is expected to bring, for each byte and tick that it is
//! kept. The running density of the victims is the *admission threshold*, and so the cost of space.
//! A newcomer is stored if some stay is expected to pay for its space, and for the write.

mod admit;
mod estimates;
mod reuse;
mod steer;
mod threshold;

pub use admit::LearnedAdmission;
pub use estimates::SLOTS_WITH_FEATURES;
pub use steer::Learned;
