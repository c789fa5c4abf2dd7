//! `inkling simulate`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use serde::Serialize;

use super::fleet::FleetArgs;
use super::input::LogArgs;
use super::output::{self, Format};
use super::steering::GoalArgs;
use crate::cache::{StoreKind, Tally};
use crate::config::Config;
use crate::features::Window;
use crate::policy::{Objective, PolicyName};
use crate::sim::{self, Contender, Plan, Run, Trace};
use crate::text::{count, parse_size, size};

/// Replay a log through a model of Squid's cache, under any policies and sizes
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inkling simulate access.log --capacity 1GB,10GB --policy lru,gdsf,learned")]
pub struct Args {
    /// Access logs, in any order; - is standard input
    #[arg(value_name = "LOG", required_unless_present_any = ["db", "fleet"], conflicts_with_all = ["db", "fleet"])]
    logs: Vec<PathBuf>,

    /// Replay the requests of this database instead
    #[arg(long, value_name = "FILE")]
    db: Option<PathBuf>,

    /// Cache sizes [default: the configured one, that of squid.conf, or 1%, 5% and 20% of the log's unique bytes]
    #[arg(long, value_name = "SIZE,…", value_delimiter = ',', value_parser = parse_size)]
    capacity: Vec<u64>,

    /// Policies and offline bounds, or `all` for every named policy
    #[arg(long, value_name = "NAME,…", value_delimiter = ',', default_value = "lru,gdsf,lfuda,learned")]
    policy: Vec<String>,

    #[command(flatten)]
    goal: GoalArgs,

    /// How space is counted
    #[arg(long, value_enum, default_value_t)]
    store: StoreKind,

    /// The share of the requests that only warms the cache
    #[arg(long, value_name = "SHARE", default_value_t = Plan::DEFAULT_WARMUP)]
    warmup: f64,

    /// The papers' sliding window: a time such as 30m, or a count such as 5000requests
    #[arg(long)]
    window: Option<Window>,

    #[command(flatten)]
    input: LogArgs,

    #[command(flatten)]
    format: Format,

    #[command(flatten)]
    fleet: FleetArgs,
}

#[derive(Serialize)]
struct Row {
    policy: String,
    capacity_bytes: u64,
    objective: Objective,
    store: StoreKind,
    /// Whether it was allowed to see the future.
    offline_bound: bool,
    requests: u64,
    hits: u64,
    hit_ratio: f64,
    byte_hit_ratio: f64,
    latency_saving_ratio: f64,
    written_ratio: f64,
    replacement_ratio: f64,
    /// The policy over which the next two are measured, if that was run too.
    baseline: Option<String>,
    hit_enhancement_percent: Option<f64>,
    byte_enhancement_percent: Option<f64>,
}

pub fn run(args: Args, mut config: Config) -> Result<ExitCode> {
    ensure!((0.0..1.0).contains(&args.warmup), "--warmup is a share from 0 up to 1, such as 0.3");
    args.goal.apply(&mut config);
    let contenders = contenders(&args.policy)?;
    args.input.apply(&mut config);
    config.is_lenient = true;
    let squid = config.read_squid_conf()?.and_then(|conf| conf.profile());
    let mut traces = read(&args, &config, squid.is_some())?;
    let mut capacities = args.capacity.clone();
    if capacities.is_empty() {
        let own = squid.as_ref().map(|squid| squid.layout.capacity());
        let unique = traces.iter().map(|trace| trace.unique_bytes() / traces.len() as u64).sum::<u64>();
        let shares = || [100, 20, 5].map(|part| (unique / part).max(1)).into();
        capacities = config.capacity.or(own).map_or_else(shares, |one| vec![one]);
    }
    if let Some(squid) = &squid {
        traces.iter_mut().for_each(|trace| trace.explain_misses(squid));
    }
    let plan = Plan {
        objective: config.objective,
        write_cost: config.write_cost,
        store: args.store,
        squid,
        warmup: args.warmup,
        window: args.window.unwrap_or(config.window),
        ..Plan::new(contenders, capacities)
    };
    if plan.contenders.iter().any(|contender| contender.policy().is_some_and(PolicyName::reads_pages)) {
        tracing::warn!("a simulation has no pages to read, so `object-features` uses only the reply's part");
    }
    let bar = output::progress("Simulating", (traces.len() * plan.contenders.len() * plan.capacities.len()) as u64);
    let outcomes =
        traces.iter().map(|trace| sim::simulate(trace, &plan, || bar.inc(1))).reduce(add).unwrap_or_default();
    bar.finish_and_clear();
    let rows: Vec<Row> = outcomes.iter().map(|outcome| row(outcome, &outcomes, &plan)).collect();
    args.format.print(&rows[..], describe)?;
    Ok(ExitCode::SUCCESS)
}

fn contenders(names: &[String]) -> Result<Vec<Contender>> {
    let mut contenders = Vec::new();
    for name in names {
        let named = match name.trim() {
            "all" => PolicyName::all().into_iter().map(Contender::Policy).collect(),
            name => vec![name.parse()?],
        };
        for contender in named {
            if !contenders.contains(&contender) {
                contenders.push(contender);
            }
        }
    }
    Ok(contenders)
}

/// A trace for each proxy, since each has a cache of its own.
fn read(args: &Args, config: &Config, takes_cut_queries: bool) -> Result<Vec<Trace>> {
    let mut traces = match args.fleet.select(config)? {
        Some(fleet) => fleet.traces(takes_cut_queries)?,
        None => {
            let (mut accesses, db) = (Vec::new(), args.db.as_ref().unwrap_or(&config.db));
            args.input.read_accesses(&args.logs, db, config, takes_cut_queries, |access| accesses.push(*access))?;
            vec![Trace::new(accesses)]
        }
    };
    traces.retain(|trace| !trace.accesses.is_empty());
    ensure!(
        !traces.is_empty(),
        "there is no cacheable request to simulate; `inkling report` shows what the traffic is instead"
    );
    Ok(traces)
}

fn add(mut runs: Vec<Run>, more: Vec<Run>) -> Vec<Run> {
    for (Run { tally, .. }, Run { tally: other, .. }) in runs.iter_mut().zip(more) {
        let sum = |count: fn(&Tally) -> u64| count(tally).saturating_add(count(&other));
        *tally = Tally {
            requests: sum(|tally| tally.requests),
            hits: sum(|tally| tally.hits),
            bytes: sum(|tally| tally.bytes),
            origin_bytes: sum(|tally| tally.origin_bytes),
            fetch_ms: sum(|tally| tally.fetch_ms),
            saved_ms: sum(|tally| tally.saved_ms),
            written_bytes: sum(|tally| tally.written_bytes),
            unread_bytes: sum(|tally| tally.unread_bytes),
            evictions: sum(|tally| tally.evictions),
            missed_hits: sum(|tally| tally.missed_hits),
        };
    }
    runs
}

fn row(outcome: &Run, all: &[Run], plan: &Plan) -> Row {
    let Run { contender, capacity, tally } = outcome;
    let baseline = contender.policy().and_then(PolicyName::baseline);
    let is_baseline = |other: &&Run| other.capacity == *capacity && other.contender.policy() == baseline.as_ref();
    let baseline = baseline.as_ref().and_then(|_| all.iter().find(is_baseline));
    let enhancement = |ratio: fn(&Tally) -> f64| {
        baseline
            .map(|baseline| ratio(&baseline.tally))
            .filter(|&base| base > 0.0)
            .map(|base| (ratio(tally) / base - 1.0) * 100.0)
    };
    Row {
        policy: contender.to_string(),
        capacity_bytes: *capacity,
        objective: plan.objective,
        store: plan.store,
        offline_bound: contender.policy().is_none(),
        requests: tally.requests,
        hits: tally.hits,
        hit_ratio: tally.hit_ratio(),
        byte_hit_ratio: tally.byte_hit_ratio(),
        latency_saving_ratio: tally.latency_saving_ratio(),
        written_ratio: tally.written_ratio(),
        replacement_ratio: tally.replacement_ratio(),
        baseline: baseline.map(|baseline| baseline.contender.to_string()),
        hit_enhancement_percent: enhancement(Tally::hit_ratio),
        byte_enhancement_percent: enhancement(Tally::byte_hit_ratio),
    }
}

fn describe(rows: &[Row]) -> String {
    let header = [
        "Capacity",
        "Policy",
        "Hits",
        "Bytes",
        "Latency saved",
        "Written",
        "Replaced",
        "Hits gained",
        "Bytes gained",
        "Over",
    ];
    let cells = |row: &Row| {
        let name = if row.offline_bound { format!("{} (offline bound)", row.policy) } else { row.policy.clone() };
        let ratios =
            [row.hit_ratio, row.byte_hit_ratio, row.latency_saving_ratio, row.written_ratio, row.replacement_ratio];
        let gains = [row.hit_enhancement_percent, row.byte_enhancement_percent];
        let mut cells = vec![size(row.capacity_bytes), name];
        cells.extend(ratios.map(|ratio| format!("{ratio:.4}")));
        cells.extend(gains.map(|gain| gain.map(|gain| format!("{gain:+.1}%")).unwrap_or_default()));
        cells.extend(row.baseline.clone());
        cells
    };
    let requests = count(rows.first().map_or(0, |row| row.requests));
    format!(
        "{}\nOver the {requests} cacheable requests after the warm-up.",
        output::table(&header, rows.iter().map(cells))
    )
}
