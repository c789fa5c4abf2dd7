//! `inkling fleet demo`

use std::env;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::cli::output;
use crate::lab::clickhouse::{ClickHouse, Shape};
use crate::lab::{Call, Lab, Replay, Reply, Setup, Trace};
use crate::text::{count, size};

/// Each with its store's megabytes. One is too small for its traffic, which the report should find.
const PROXIES: [(&str, u64); 3] = [("east", 256), ("north", 4), ("west", 256)];
const PACKAGES: f64 = 2000.0;

/// Send generated traffic through three private Squids, whose daemons feed a private ClickHouse, and report on it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inkling fleet demo")]
pub struct Args {
    /// The requests for each Squid
    #[arg(long, value_name = "N", default_value_t = 3000, value_parser = clap::value_parser!(u32).range(1..))]
    requests: u32,
}

pub fn run(args: Args) -> Result<()> {
    let (inkling, clickhouse) = (env::current_exe()?, ClickHouse::start(&Shape::default())?);
    for (seed, (name, megabytes)) in (0..).zip(PROXIES) {
        let trace = downloads(args.requests, seed);
        let (requests, capacity_bytes) = (count(trace.len() as u64), megabytes << 20);
        eprintln!("Replaying {requests} generated downloads through {name}, with a {} store", size(capacity_bytes));
        let mut lab = Lab::start(&inkling, Setup { capacity_bytes, ..Setup::default() })?;
        let settings = format!("mode = 'observe'\nfleet = '{}'\nfleet_name = '{name}'", clickhouse.url());
        let mut daemon = lab.start_daemon(&settings)?;
        let progress = output::progress("Replaying", trace.len() as u64);
        Replay { progress, ..Replay::new(Some(&mut daemon)) }.run(&mut lab, &trace)?;
        let logged = lab.read("access.log").lines().count() as u64;
        daemon.wait_until("the fleet has every request", |status| {
            status["fleet"]["sent_requests"].as_u64() >= Some(logged)
        })?;
    }
    for command in ["train", "report"] {
        output::print(&format!("\n$ inkling {command} --fleet {}", clickhouse.url()))?;
        let status =
            Command::new(&inkling).args([command, "--config", "/dev/null", "--fleet", &clickhouse.url()]).status()?;
        ensure!(status.success(), "`inkling {command}` failed");
    }
    Ok(())
}

/// From one mirror, whose packages are as popular as Zipf's law says.
fn downloads(requests: u32, seed: u64) -> Trace {
    let (mut random, mut trace) = (fastrand::Rng::with_seed(seed), Trace::default());
    for time_ms in (0..i64::from(requests)).map(|request| request * 200) {
        let package = PACKAGES.powf(random.f64()) as u64;
        let reply = Reply::sized(2000 << fastrand::Rng::with_seed(package).u32(..8));
        let url = format!("http://mirror.example/pool/package-{package}.deb");
        trace.add_call(Call { url, reply, header: None, clients: 1 }, random.u32(..40), time_ms);
    }
    trace
}
