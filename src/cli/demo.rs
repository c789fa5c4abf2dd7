//! `inkling demo`: the same requests through stock and steered Squids, side by side.

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Mutex;
use std::{env, thread};

use anyhow::{Result, anyhow, ensure};
use serde::Serialize;

use super::input::LogArgs;
use super::output::{self, Format};
use crate::config::Config;
use crate::lab::{BuildFarm, Contender, Measurement, Setup, Trace, faketime_library};
use crate::squid::{Program, StoreType};
use crate::text::{count, parse_size, size};

/// About a minute's worth.
const GENERATED_REQUESTS: usize = 30_000;
/// A few minutes' worth at most.
const MAX_REQUESTS: usize = 125_000;
const MAX_BYTES: u64 = 2 << 30;

/// Replay traffic through a stock and a steered Squid, both private, and compare them
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  inkling demo\n  inkling demo /var/log/squid/access.log --capacity 200MB")]
pub struct Args {
    /// Access logs to replay [default: a build farm's generated traffic]
    #[arg(value_name = "LOG")]
    logs: Vec<PathBuf>,

    /// The size of each Squid's store, in whole megabytes [default: 5% of the distinct objects' bytes]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    capacity: Option<u64>,

    /// The kind of store
    #[arg(long, value_enum, default_value = "ufs")]
    store: StoreType,

    /// How many workers each Squid has
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=8))]
    workers: u32,

    /// What to compare: lru, gdsf, lfuda, MODE-OBJECTIVE such as admit-hits, or all
    #[arg(long, value_name = "A,B", value_delimiter = ',', default_value = "lru,steer-balanced")]
    rows: Vec<String>,

    /// Replay all of a long log, not just its first 125,000 cacheable requests or 2 GB
    #[arg(long)]
    whole: bool,

    /// A line for the daemon's configuration, such as 'write_cost = 0'
    #[arg(long = "set", value_name = "TOML")]
    settings: Vec<String>,

    #[command(flatten)]
    input: LogArgs,

    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Row {
    #[serde(skip)]
    contender: Contender,
    row: String,
    generated: bool,
    capacity_bytes: u64,
    #[serde(flatten)]
    outcome: Measurement,
}

pub fn run(args: Args, config: Config) -> Result<ExitCode> {
    let named = |row: &String| if row == "all" { Ok(Contender::all()) } else { row.parse().map(|one| vec![one]) };
    let contenders = args.rows.iter().map(named).collect::<Result<Vec<_>>>()?.concat();
    Program::find()?;
    if faketime_library().is_none() {
        tracing::warn!(
            "this is many times slower without `faketime`; on Debian and Ubuntu, `apt-get install faketime`"
        );
    }
    let generated = args.logs.is_empty();
    let (trace, setup) = match generated {
        true => (BuildFarm { requests: GENERATED_REQUESTS, seed: 1 }.trace(), BuildFarm::setup()),
        false => (read(&args, &config)?, Setup::default()),
    };
    let capacity_bytes = args.capacity.unwrap_or((trace.unique_bytes() / 20).max(1 << 20)) >> 20 << 20;
    let source = if generated { "generated requests of a build farm" } else { "logged requests" };
    let what =
        format!("{} {source} through a real Squid with a {} store", count(trace.len() as u64), size(capacity_bytes));
    eprintln!("Replaying {} requests for each of: {}", count(trace.len() as u64), args.rows.join(", "));

    let outcomes = compare(
        &contenders,
        &Setup { capacity_bytes, store: args.store, workers: args.workers, ..setup },
        &args.settings.join("\n"),
        &trace,
    )?;
    let row = |(contender, outcome): (Contender, _)| Row {
        contender,
        row: contender.to_string(),
        generated,
        capacity_bytes,
        outcome,
    };
    let rows: Vec<_> = contenders.into_iter().zip(outcomes).map(row).collect();
    if let Some(row) = rows.iter().find(|row| row.outcome.errors > 0) {
        tracing::warn!("Squid refused {} requests, which count as misses", count(row.outcome.errors));
    }
    args.format.print(&rows[..], |rows| describe(&what, rows))?;
    Ok(ExitCode::SUCCESS)
}

fn read(args: &Args, config: &Config) -> Result<Trace> {
    let mut trace = Trace::default();
    let mut left_out = 0;
    let add = |request: &crate::log::Request<'_>| {
        match args.whole || trace.len() < MAX_REQUESTS {
            true => trace.add(request),
            false => left_out += usize::from(request.is_cacheable()),
        }
        Ok(())
    };
    args.input.read(&args.logs, config, add)?;
    ensure!(!trace.is_empty(), "the log has no cacheable request to replay; `inkling report` shows what it holds");
    let all = trace.len() + left_out;
    if !args.whole {
        trace.truncate(MAX_REQUESTS, MAX_BYTES);
    }
    if trace.len() < all {
        tracing::warn!("replaying only the start of {} cacheable requests; --whole replays all", count(all as u64));
    }
    Ok(trace)
}

/// Runs as many labs at once as there are cores.
fn compare(contenders: &[Contender], setup: &Setup, settings: &str, trace: &Trace) -> Result<Vec<Measurement>> {
    let inkling = env::current_exe()?;
    let progress = output::progress("Replaying", (contenders.len() * trace.len()) as u64);
    let mut outcomes: Vec<_> = contenders.iter().map(|_| None).collect();
    let waiting = Mutex::new(contenders.iter().zip(&mut outcomes));
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some((contender, outcome)) = waiting.lock().ok().and_then(|mut waiting| waiting.next()) {
                    *outcome = Some(contender.run(&inkling, setup, settings, trace, progress.clone()));
                }
            });
        }
    });
    outcomes.into_iter().map(|outcome| outcome.unwrap_or_else(|| Err(anyhow!("a replay did not finish")))).collect()
}

fn describe(what: &str, rows: &[Row]) -> String {
    let cells = |Row { contender, outcome, .. }: &Row| {
        let ratios = [outcome.hit_ratio, outcome.byte_hit_ratio, outcome.latency_saving_ratio, outcome.written_ratio];
        let ratios = ratios.map(|ratio| format!("{ratio:.3}"));
        [&[contender.describe()][..], &ratios, &[size(outcome.written_bytes)]].concat()
    };
    let header = ["", "Hit ratio", "Byte hit ratio", "Latency saving", "Written ratio", "Disk writes"];
    format!(
        "{what}.\nInkling learns from nothing. The first 30% of requests warm the cache and are not counted.\n\n{}",
        output::table(&header, rows.iter().map(cells))
    )
}
