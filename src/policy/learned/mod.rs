//! The default policy: learn when each object will return, and price the space it takes until then.
//!
//! An object's *value* is the worth that it is expected to bring, for each byte and tick that it is
//! kept. The running value of the victims is the *price* of space. A newcomer is stored if some
//! stay is expected to repay its rent at that price, and the write.

mod admit;
mod reuse;
mod steer;
mod threshold;

pub use admit::LearnedAdmission;
pub use steer::Learned;
