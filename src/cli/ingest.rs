//! `inkling ingest`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;

use super::database::DbArg;
use super::input::LogArgs;
use super::output::{self, Format};
use crate::config::Config;
use crate::log::Reader;
use crate::store::{IngestOptions, Store};
use crate::text::count;

/// Read logs into the database. What it holds already is not counted again
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inkling ingest --db inkling.db /var/log/squid/access.log*")]
pub struct Args {
    /// Access logs, plain or compressed, in any order; - is standard input
    #[arg(required = true, value_name = "LOG")]
    logs: Vec<PathBuf>,

    #[command(flatten)]
    db: DbArg,

    #[command(flatten)]
    input: LogArgs,

    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Ingested {
    lines: u64,
    /// Those that were added. With `duplicates`, they are all that were read.
    requests: u64,
    cacheable: u64,
    malformed: u64,
    duplicates: u64,
}

pub fn run(args: Args, config: Config) -> Result<ExitCode> {
    // First, so that a mistyped name leaves no empty database behind.
    let mut logs = Reader::open(&args.logs, &args.input.options(&config)?)?;
    let mut store = Store::open(args.db.path(&config))?;
    let memory = usize::try_from(config.max_memory / 4 * 3).unwrap_or(usize::MAX);
    let options = IngestOptions { window: config.window, memory };
    let added = store.ingest(&mut logs, options, output::progress_reporter("Reading"))?;
    let read = logs.summary();
    let ingested = Ingested {
        lines: read.lines,
        requests: added.requests,
        cacheable: added.cacheable,
        malformed: read.malformed,
        duplicates: read.duplicates + added.duplicates,
    };
    args.format.print(&ingested, describe)?;
    Ok(ExitCode::SUCCESS)
}

fn describe(ingested: &Ingested) -> String {
    let [lines, requests, cacheable] = [ingested.lines, ingested.requests, ingested.cacheable].map(count);
    let mut text = format!("Read {lines} lines and added {requests} requests, {cacheable} of them cacheable.\n");
    if ingested.duplicates > 0 {
        text += &format!("Read before, and not counted again: {}\n", count(ingested.duplicates));
    }
    if ingested.malformed > 0 {
        text += &format!("Malformed, and skipped: {}\n", count(ingested.malformed));
    }
    if ingested.requests > 0 && ingested.cacheable == 0 {
        text += "None could be cached. Tunnels (HTTPS), errors and URLs whose query was cut teach Inkling nothing.\n";
    }
    text
}
