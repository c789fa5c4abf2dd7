//! The daemon: wires the engine to a live log, a socket and a real Squid.

pub mod recording;
