//! Any bytes, as the lines of one log in a detected format.
#![no_main]

mod requests;

use inkling::internals::log::Options;

libfuzzer_sys::fuzz_target!(|data: &[u8]| requests::check(&Options::default(), data));
