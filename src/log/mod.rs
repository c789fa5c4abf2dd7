//! Bytes to requests: parsers, format detection, and reading and following files.

mod request;

pub use request::{Hints, Request, split_url};
