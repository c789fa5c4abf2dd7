//! Speaking to Squid: the helper protocol, purging, the cache manager and `squid.conf`.

pub mod conf;
mod control;
pub mod helper;
pub mod http;
mod purge;
mod storage;
mod store_log;
pub mod wire;

pub use conf::SquidConf;
pub use control::Control;
pub use purge::{Purge, PurgeOutcome, Purger};
pub use storage::{Storage, Store, StoreType};
pub use store_log::{StoreAction, StoreEvent};

/// Bytes as UTF-8 or, failing that, as Latin-1.
fn decode_text(bytes: &[u8]) -> std::borrow::Cow<'_, str> {
    std::str::from_utf8(bytes).map_or_else(|_| encoding_rs::mem::decode_latin1(bytes), Into::into)
}

#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(3128), failure_persistence: None, ..Config::default() }
}
