//! `inkling fleet trial`

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use super::flags::LinkArgs;
use crate::cli::input::LogArgs;
use crate::cli::output::{self, Format};
use crate::cli::steering::GoalArgs;
use crate::config::Config;
use crate::fleet::Trial;
use crate::sim::{Plan, Trace};
use crate::text::{count, parse_size, size};

/// Simulate a new proxy's first requests, with the fleet's model and without
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inkling fleet trial access.log --fleet --capacity 1GB,10GB")]
pub struct Args {
    /// The new proxy's access logs. The fleet's model should not have learned from them
    #[arg(value_name = "LOG", required = true)]
    logs: Vec<PathBuf>,

    /// Cache sizes
    #[arg(long, value_name = "SIZE,…", value_delimiter = ',', value_parser = parse_size, required = true)]
    capacity: Vec<u64>,

    /// How many of the first cacheable requests to play
    #[arg(long, value_name = "N", default_value_t = 10_000)]
    requests: usize,

    #[command(flatten)]
    goal: GoalArgs,

    #[command(flatten)]
    input: LogArgs,

    #[command(flatten)]
    format: Format,

    #[command(flatten)]
    link: LinkArgs,
}

pub fn run(args: Args, mut config: Config) -> Result<()> {
    args.goal.apply(&mut config);
    let fleet = args.link.open(&config)?;
    fleet.check()?;
    let kind = config.policy.model().context("the configured policy asks no model; set policy = \"learned\"")?;
    let published =
        fleet.latest_model(kind)?.context("the fleet has no model; run `inkling train --fleet` first")??;
    let mut accesses = Vec::new();
    args.input.read_accesses(&args.logs, &config.db, &config, false, |access| {
        accesses.extend((accesses.len() < args.requests).then_some(*access));
    })?;
    ensure!(!accesses.is_empty(), "there is no cacheable request to play; `inkling report` shows what the traffic is");
    let Config { objective, write_cost, window, .. } = config;
    let (trace, plan) = (Trace::new(accesses), Plan { objective, write_cost, window, ..Plan::new(vec![], vec![]) });
    let trial = |&capacity: &u64| Trial::new(&trace, &plan, &config.policy, capacity, &published.candidate.model);
    args.format.print(&args.capacity.iter().map(trial).collect::<Vec<_>>()[..], describe)
}

fn describe(trials: &[Trial]) -> String {
    let rows = trials.iter().flat_map(|trial| {
        let starts =
            [("lru", trial.lru), ("Learning alone", trial.alone), ("With the fleet's model", trial.with_fleet)];
        starts.map(|(name, ratios)| {
            let ratios = [ratios.hit_ratio, ratios.byte_hit_ratio, ratios.written_ratio];
            [size(trial.capacity_bytes), name.into()]
                .into_iter()
                .chain(ratios.map(|ratio| format!("{ratio:.4}")))
                .collect()
        })
    });
    let requests = count(trials.first().map_or(0, |trial| trial.requests));
    let table = output::table(&["Capacity", "Policy", "Hits", "Bytes", "Written"], rows);
    format!("{table}\nOver the first {requests} cacheable requests, from an empty cache.")
}
