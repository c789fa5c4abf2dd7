//! Tests that run the real binary, many of them beside a real Squid. One crate links faster than many.

mod architecture;
mod daemon;
mod doctor;
mod eviction;
mod faults;
mod formats;
mod helper;
mod ingest;
mod lab;
mod logs;
mod models;
mod papers;
mod parity;
mod policies;
mod report;
mod resilience;
mod scripted_daemon;
mod setup;
mod simulate;
mod site;
mod soak;
mod sql;
mod squid;
mod support;
