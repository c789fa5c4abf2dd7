//! Inkling makes an unmodified Squid keep what will be asked for again.
//!
//! The product is the `inkling` command, and [`run`] is this library's whole public interface.
//! `docs/architecture.md` says where each thing lives.

mod aliases;
mod cache;
mod cli;
mod config;
mod daemon;
mod doctor;
mod engine;
mod features;
mod fleet;
mod lab;
mod log;
mod model;
mod policy;
mod report;
mod setup;
mod sim;
mod squid;
mod steering;
mod store;
mod text;
mod threads;

pub use cli::run;

/// What the project's own tests, benchmarks and fuzz targets reach for. Not an interface.
#[doc(hidden)]
pub mod internals {
    pub mod lab {
        pub use crate::lab::*;
    }

    pub mod log {
        pub use crate::log::*;
    }

    pub mod policy {
        pub use crate::policy::{Limit, Rung};
    }

    pub mod report {
        pub use crate::cache::Facts;
        pub use crate::report::{Misses, Writer};
    }

    pub mod sim {
        pub use crate::cache::Profile;
        pub use crate::features::Access;
        pub use crate::sim::{Plan, Replay, Timeline, Trace};
    }

    pub mod squid {
        pub use crate::squid::*;
    }
}

/// Makes property tests repeatable.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(3128), failure_persistence: None, ..Config::default() }
}
