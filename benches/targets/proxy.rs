//! A real Squid under `wrk`.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use inkling::internals::lab::{Daemon, Lab, Setup};
use inkling::internals::squid::{Include, StoreType};

use crate::inputs::Inputs;
use crate::measure::{self, INKLING, medians};
use crate::score::Figure::PerSecond;
use crate::score::Scores;
use crate::score::Target::AtLeast;

/// Many short turns, so that a machine whose speed drifts treats both Squids alike.
const ROUNDS: usize = 31;
const HOT_URLS: u64 = 1000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Traffic {
    Hits,
    UniqueMisses,
}

pub fn hits(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    let ((steered, _daemon), stock) = (steered(inputs)?, stock()?);
    let [ours, peer] = compare([&steered, &stock], Traffic::Hits, inputs)?;
    scores.ratio("Squid on hits: steered, against no helper", PerSecond(ours), PerSecond(peer), AtLeast(0.9));
    Ok(())
}

pub fn misses(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    let ((steered, _daemon), thoughtless) = (steered(inputs)?, thoughtless()?);
    let [ours, peer] = compare([&steered, &thoughtless], Traffic::UniqueMisses, inputs)?;
    let what = "Squid on unique misses: steered, against a thoughtless helper";
    scores.ratio(what, PerSecond(ours), PerSecond(peer), AtLeast(0.9));
    Ok(())
}

/// Requests a second, for one worker at its fastest.
pub fn best_rate(inputs: &Inputs) -> Result<f64> {
    Ok(compare([&stock()?], Traffic::Hits, inputs)?[0])
}

/// The settings that `inkling setup` writes. The store is in memory, where Squid is fastest and a
/// refusal saves it no write.
fn setup() -> Setup {
    let ttl_seconds = Include::default().ttl_seconds;
    Setup { store: StoreType::Memory, faketime: false, ttl_seconds, helper_deadline_ms: 50, ..Setup::default() }
}

fn stock() -> Result<Lab> {
    Lab::start(Path::new(INKLING), Setup { inkling: false, ..setup() })
}

fn steered(inputs: &Inputs) -> Result<(Lab, Daemon)> {
    let lab = Lab::start(Path::new(INKLING), setup())?;
    fs::copy(inputs.trained()?, lab.path("inkling.db"))?;
    let daemon = lab.start_daemon("mode = 'steer'\nretention_days = 36500\npurge_rate = 2000")?;
    Ok((lab, daemon))
}

/// The steered Squid's configuration with another helper, and no daemon.
fn thoughtless() -> Result<Lab> {
    let mut lab = Lab::prepare(Path::new(INKLING), setup())?;
    let program = lab.path("thoughtless");
    fs::copy(std::env::current_exe()?, &program)?;
    let swap = |line: &str| match line.split_once(" %#>ru ").filter(|_| line.starts_with("external_acl_type")) {
        Some((options, _)) => format!("{options} %#>ru {} --thoughtless-helper\n", program.display()),
        None => format!("{line}\n"),
    };
    let conf: String = lab.read("squid.conf").lines().map(swap).collect();
    ensure!(conf.contains("--thoughtless-helper"), "squid.conf names no helper");
    lab.write("squid.conf", &conf)?;
    lab.start_squid()?;
    Ok(lab)
}

fn compare<const N: usize>(labs: [&Lab; N], traffic: Traffic, inputs: &Inputs) -> Result<[f64; N]> {
    for lab in labs {
        load(lab, traffic)?;
    }
    let rounds = if N == 1 { 5 } else { (ROUNDS as f64 * inputs.scale()).ceil() as usize };
    medians(rounds, |turn| {
        let before = labs[turn].origin.requests();
        let (requests, rate) = load(labs[turn], traffic)?;
        let missed = (labs[turn].origin.requests() - before) as f64 / requests;
        let is_as_meant = if traffic == Traffic::Hits { missed < 0.05 } else { missed > 0.99 };
        ensure!(is_as_meant, "{missed:.2} of the requests were misses");
        Ok(rate)
    })
}

/// The requests that were answered, and their number a second.
fn load(lab: &Lab, traffic: Traffic) -> Result<(f64, f64)> {
    let (run, urls) = if traffic == Traffic::Hits { (0, HOT_URLS) } else { (fastrand::u32(..), u32::MAX.into()) };
    let script = format!(
        "n = 0\nrequest = function()\n  n = (n + 1) % {urls}\n  \
         return 'GET http://bench.example/assets/{run}/picture-' .. n .. '.jpg HTTP/1.1\\r\\nHost: bench.example\\r\\n\\r\\n'\nend\n"
    );
    let mut wrk = Command::new("wrk");
    wrk.args(["-t1", "-c32", "-d1s", "-s"]).arg(lab.write("load.lua", &script)?);
    let output = measure::run(wrk.arg(format!("http://{}", lab.proxy)))?.output;
    ensure!(!output.contains("Non-2xx"), "Squid answered with errors: {output}");
    let number = |find: fn(&str) -> Option<&str>| output.lines().find_map(|line| find(line)?.trim().parse().ok());
    let requests = number(|line| Some(line.split_once(" requests in ")?.0));
    requests.zip(number(|line| line.strip_prefix("Requests/sec:"))).with_context(|| format!("wrk said: {output}"))
}
