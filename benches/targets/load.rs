//! One second of `wrk` against a lab's Squid.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use inkling::internals::lab::Lab;

use crate::measure;

/// Odd, so that every second request still reaches them all.
const HOT_URLS: u64 = 999;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Traffic {
    /// The hot URLs, which may still miss.
    WarmUp,
    Hits,
    UniqueMisses,
    /// The two by turns.
    Mix,
}

/// The requests that were answered, and their number a second.
pub fn load(lab: &Lab, traffic: Traffic) -> Result<(f64, f64)> {
    let (is_hot, meant_misses) = match traffic {
        Traffic::WarmUp => ("true", 0.0..=f64::MAX),
        Traffic::Hits => ("true", 0.0..=0.05),
        Traffic::UniqueMisses => ("false", 0.99..=f64::MAX),
        Traffic::Mix => ("n % 2 == 0", 0.45..=0.7),
    };
    let script = format!(
        "n = 0\nrequest = function()\n  n = n + 1\n  \
         local file = {is_hot} and 'hot/picture-' .. n % {HOT_URLS} or '{run}/picture-' .. n\n  \
         return 'GET http://bench.example/assets/' .. file .. '.jpg HTTP/1.1\\r\\nHost: bench.example\\r\\n\\r\\n'\nend\n",
        run = fastrand::u32(..)
    );
    let (mut wrk, before) = (Command::new("wrk"), lab.origin.requests());
    wrk.args(["-t1", "-c32", "-d1s", "-s"]).arg(lab.write("load.lua", &script)?);
    let output = measure::run(wrk.arg(format!("http://{}", lab.proxy)))?.output;
    ensure!(!output.contains("Non-2xx"), "Squid answered with errors: {output}");
    let number = |find: fn(&str) -> Option<&str>| output.lines().find_map(|line| find(line)?.trim().parse().ok());
    let requests: Option<f64> = number(|line| Some(line.split_once(" requests in ")?.0));
    let rate = number(|line| line.strip_prefix("Requests/sec:"));
    let (requests, rate) = requests.zip(rate).with_context(|| format!("wrk said: {output}"))?;
    let missed = (lab.origin.requests() - before) as f64 / requests;
    ensure!(meant_misses.contains(&missed), "{missed:.2} of the requests were misses");
    Ok((requests, rate))
}
