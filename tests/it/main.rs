//! Tests that run the real binary, many of them beside a real Squid. One crate links faster than many.

mod doctor;
mod helper;
mod lab;
mod logs;
mod papers;
mod resilience;
mod scripted_daemon;
mod setup;
mod squid;
mod faults;
mod ingest;
mod models;
mod site;
mod soak;
mod sql;
mod support;
