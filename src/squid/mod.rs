//! Speaking to Squid: the helper protocol, purging, the cache manager and `squid.conf`.

pub mod account;
mod cached;
pub mod conf;
mod control;
pub mod helper;
pub mod http;
pub mod include;
mod layout;
mod program;
mod purge;
mod storage;
mod store_log;
pub mod wire;

pub use cached::CachedCopy;
pub use conf::SquidConf;
pub use control::Control;
pub use include::Include;
pub use program::Program;
pub use purge::{Purge, PurgeOutcome, Purger};
pub use storage::{Storage, Store, StoreType};
pub use store_log::{StoreAction, StoreEvent};

#[cfg(test)]
use crate::seeded;
