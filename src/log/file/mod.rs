//! One file as lines of bytes: opening it, splitting it, knowing it again.

mod bundle;
mod checkpoint;
mod lines;
mod stream;

pub use bundle::{Input, unbundle};
pub use checkpoint::{Checkpoint, Ledger, Resumed};
pub use lines::{Ending, Line, Lines, MAX_LINE_BYTES};
pub use stream::{Origin, Replaced};
