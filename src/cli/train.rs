//! `inkling train`

use std::process::ExitCode;

use anyhow::{Result, ensure};
use indicatif::ProgressBar;
use serde::Serialize;

use super::database::DbArg;
use super::fleet::FleetArgs;
use super::model::Marks;
use super::output::{self, Format};
use crate::config::Config;
use crate::features::{Tracker, Window};
use crate::fleet::Selection;
use crate::model::papers::Label;
use crate::model::{self, ModelKind, TrainOptions};
use crate::store::{Store, Trained};

/// Train a model on the database's requests, and activate it if it is no worse than the active one. With --fleet, publish it there
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inkling train --db inkling.db --quiet")]
pub struct Args {
    #[command(flatten)]
    db: DbArg,

    /// The kind of model [default: the one that the configured policy asks]
    #[arg(long, value_name = "NAME")]
    model: Option<ModelKind>,

    /// The papers' sliding window: a time such as 30m, or a count such as 5000requests
    #[arg(long)]
    window: Option<Window>,

    /// What a classifier of the papers learns
    #[arg(long, default_value = "window")]
    label: Label,

    /// Print nothing unless training fails, as cron likes it
    #[arg(long, short)]
    quiet: bool,

    #[command(flatten)]
    format: Format,

    #[command(flatten)]
    fleet: FleetArgs,
}

#[derive(Serialize)]
struct Summary {
    version: i64,
    activated: bool,
    #[serde(flatten)]
    marks: Marks,
}

#[derive(Serialize)]
struct FleetSummary {
    /// `None` unless it was published.
    version: Option<u64>,
    published: bool,
    proxies: Vec<String>,
    #[serde(flatten)]
    marks: Marks,
}

pub fn run(args: Args, config: Config) -> Result<ExitCode> {
    let steering = config.policy.model().unwrap_or_default();
    let (kind, window) = (args.model.unwrap_or(steering), args.window.unwrap_or(config.window));
    let options = TrainOptions { label: args.label, ..TrainOptions::new(kind, window) };
    ensure!(
        kind != ModelKind::Hazard || args.label == Label::Window,
        "SPY's label is for the papers' classifiers; add, for example, --model neural-pso"
    );
    if kind == steering && kind != ModelKind::Hazard && window != config.window {
        tracing::warn!("the daemon counts and retrains with a window of {}; set `window` to match", config.window);
    }

    let bar = if args.quiet { ProgressBar::hidden() } else { output::progress("Training", 0) };
    let is_shown = !args.quiet || args.format.json;
    if let Some(fleet) = args.fleet.select(&config)? {
        let summary = train_fleet(&fleet, options, bar)?;
        is_shown.then(|| args.format.print(&summary, describe_for_fleet)).transpose()?;
        return Ok(ExitCode::SUCCESS);
    }
    let mut store = Store::open_existing(args.db.path(&config))?;
    bar.set_length(store.request_count()?);
    let max_urls = config.max_tracked_urls.min(Tracker::DEFAULT_MAX_URLS);
    let (tracker, collector) = store.gather(options.window, max_urls, |done| bar.set_position(done))?;
    ensure!(
        tracker.now().tick > 0,
        "too little data to train on: the database has no cacheable requests; add logs with `inkling ingest`"
    );
    if let Err(error) = store.active_model(options.kind) {
        tracing::warn!("the active model cannot be read, so the new one will replace it ({})", error.root_cause());
    }
    let Trained { version, activated, candidate } = store.train_on(collector.examples(), options)?;
    if activated && (options.kind == steering || store.active_version(steering)?.is_none()) {
        // The model is saved, so this is no reason to fail.
        if let Err(error) = store.score(tracker, &candidate.model) {
            tracing::warn!("the URLs' scores were not refreshed: {error:#}");
        }
    }
    bar.finish_and_clear();

    if is_shown {
        args.format.print(&Summary { version, activated, marks: Marks::of(&candidate) }, describe)?;
    }
    Ok(ExitCode::SUCCESS)
}

fn train_fleet(selection: &Selection, options: TrainOptions, bar: ProgressBar) -> Result<FleetSummary> {
    bar.set_length(selection.proxies.len() as u64);
    let examples = selection.examples(options.window, || bar.inc(1))?;
    let incumbent = selection.fleet.latest_model(options.kind)?.and_then(|latest| {
        latest
            .inspect_err(|error| {
                tracing::warn!("the new model replaces one that cannot be read ({})", error.root_cause())
            })
            .ok()
    });
    let candidate = model::train(&examples, options, incumbent.as_ref().map(|latest| &latest.candidate.model))?;
    let version = candidate.is_no_worse().then(|| selection.fleet.publish(&candidate)).transpose()?;
    let (published, proxies) = (version.is_some(), selection.proxies.clone());
    Ok(FleetSummary { version, published, proxies, marks: Marks::of(&candidate) })
}

fn describe_for_fleet(outcome: &FleetSummary) -> String {
    let verdict = outcome.version.map_or("The model was not published: the fleet's is better.".into(), |version| {
        format!("The fleet's model {version} is published. Each daemon takes it up if it is no worse than its own.")
    });
    format!("{verdict}\n\n{}", outcome.marks.describe())
}

fn describe(outcome: &Summary) -> String {
    let verdict =
        if outcome.activated { "is now active" } else { "was saved but not activated: the active one is better" };
    format!("Model {} {verdict}.\n\n{}", outcome.version, outcome.marks.describe())
}
