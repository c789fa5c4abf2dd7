//! `make bench`: each speed and memory target, measured beside its peer. `docs/performance.md` has the method.

mod commands;
mod daemon;
mod fleet;
mod helper;
mod inputs;
mod load;
mod measure;
mod proxy;
mod score;
mod size;

use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, ValueEnum};

use crate::inputs::Inputs;
use crate::score::Scores;

#[derive(Parser)]
struct Args {
    /// What to measure [default: all]
    only: Vec<Line>,

    /// The lines of the smaller log. The other inputs and the durations scale with it
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u64).range(20_000..))]
    lines: u64,

    /// A real log, uncompressed and in Squid's native format, for `ingest`, `curves` and `simulate`
    #[arg(long)]
    log: Option<String>,

    /// Be the peer of Inkling's helper
    #[arg(long, hide = true)]
    thoughtless_helper: bool,

    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Line {
    Ingest,
    Report,
    Curves,
    Hits,
    Misses,
    Mix,
    Aliases,
    Helper,
    Latency,
    Simulate,
    Memory,
    Scaling,
    Restart,
    Objects,
    Terabyte,
    Fleet,
}

fn main() -> Result<ExitCode> {
    let args = Args::parse();
    if args.thoughtless_helper {
        helper::answer_without_thinking()?;
        return Ok(ExitCode::SUCCESS);
    }
    let (inputs, mut scores) = (Inputs::new(args.lines, args.log)?, Scores::start(args.lines));
    for line in Line::value_variants().iter().filter(|line| args.only.is_empty() || args.only.contains(line)) {
        let measure = match line {
            Line::Ingest => commands::ingest,
            Line::Report => commands::report,
            Line::Curves => commands::curves,
            Line::Hits => proxy::hits,
            Line::Misses => proxy::misses,
            Line::Mix => proxy::mix,
            Line::Aliases => proxy::aliases,
            Line::Helper => helper::pipelined,
            Line::Latency => helper::latency,
            Line::Simulate => commands::simulate,
            Line::Memory => daemon::memory,
            Line::Scaling => commands::scaling,
            Line::Restart => daemon::restart,
            Line::Objects => size::objects,
            Line::Terabyte => size::terabyte,
            Line::Fleet => fleet::fleet,
        };
        if let Err(error) = measure(&inputs, &mut scores) {
            scores.fail(&format!("{line:?}"), &error);
        }
    }
    Ok(scores.finish())
}
