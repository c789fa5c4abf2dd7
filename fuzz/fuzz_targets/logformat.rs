//! The first line is a logformat, and the rest is a log in it.
#![no_main]

mod requests;

use inkling::internals::log::Options;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (format, log) = data.split_at(data.iter().position(|&byte| byte == b'\n').unwrap_or(data.len()));
    if let Ok(options) = Options::with_logformat(&String::from_utf8_lossy(format)) {
        requests::check(&options, log);
    }
});
