//! `inkling model`

mod compare;
mod file;
mod findings;
mod marks;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use serde::Serialize;

pub use self::marks::Marks;
use super::database::DbArg;
use super::output::{self, Format};
use crate::config::Config;
use crate::model::Model;
use crate::store::{ModelSummary, SavedModel, Store};
use crate::text::count;

/// List, inspect, compare, roll back and share models
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inkling model list --db inkling.db")]
pub struct Args {
    #[command(flatten)]
    db: DbArg,

    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List the saved models, oldest first
    #[command(after_help = "Example:\n  inkling model list --json")]
    List(Format),

    /// Show how well a model did when it was trained; with --json, also the model itself
    #[command(after_help = "Example:\n  inkling model show 3")]
    Show {
        /// [default: the active model]
        version: Option<i64>,

        #[command(flatten)]
        format: Format,
    },

    /// Train each classifier of the papers on the same requests, and print the papers' measures. Saves nothing
    #[command(
        after_help = "Examples:\n  inkling model compare access.log\n  inkling model compare --db inkling.db --split random"
    )]
    Compare(compare::Args),

    /// Make a model the active one of its kind. A running daemon takes it up by itself
    #[command(after_help = "Example:\n  inkling model activate 2")]
    Activate {
        /// As `inkling model list` shows it
        version: i64,

        #[command(flatten)]
        format: Format,
    },

    /// Write a model as JSON, for `inkling model import` on another proxy
    #[command(after_help = "Example:\n  inkling model export > model.json")]
    Export {
        /// [default: the active model]
        version: Option<i64>,

        /// Write to this file instead of standard output
        #[arg(long, short, value_name = "FILE")]
        output: Option<PathBuf>,

        #[command(flatten)]
        format: Format,
    },

    /// Save an exported model under a new version, and activate it
    #[command(after_help = "Example:\n  inkling model import model.json")]
    Import {
        /// What `inkling model export` wrote; - is standard input
        file: PathBuf,

        /// Leave the active model as it is
        #[arg(long)]
        no_activate: bool,

        #[command(flatten)]
        format: Format,
    },
}

#[derive(Serialize)]
struct Shown {
    version: i64,
    active: bool,
    #[serde(flatten)]
    marks: Marks,
    model: Model,
}

/// What `activate`, `import` and `export --output` print.
#[derive(Serialize)]
struct Done {
    version: i64,
    active: bool,
}

pub fn run(args: Args, config: Config) -> Result<ExitCode> {
    let db = args.db.path(&config);
    match args.command {
        Command::List(format) => format.print(Store::open_read_only(db)?.models()?.as_slice(), describe_list)?,
        Command::Show { version, format } => {
            let (SavedModel { version, candidate }, active) = choose(&Store::open_read_only(db)?, version, &config)?;
            let shown = Shown { version, active, marks: Marks::of(&candidate), model: candidate.model };
            let state = if active { "active" } else { "not active" };
            format.print(&shown, |shown| format!("Model {version} is {state}.\n\n{}", shown.marks.describe()))?;
        }
        Command::Compare(compare) => compare::run(compare, db, &config)?,
        Command::Activate { version, format } => {
            Store::open_existing(db)?.activate_model(version)?;
            format.print(&Done { version, active: true }, |_| format!("Model {version} is now active."))?;
        }
        Command::Export { version, output, format } => {
            let (SavedModel { version, candidate }, active) = choose(&Store::open_read_only(db)?, version, &config)?;
            let json = file::to_json(candidate)?;
            match output.filter(|path| path.as_os_str() != "-") {
                None => output::print(&json)?,
                Some(path) => {
                    file::write(&path, &json)?;
                    format.print(&Done { version, active }, |_| {
                        format!("Wrote model {version} to {}.", path.display())
                    })?;
                }
            }
        }
        Command::Import { file, no_activate, format } => {
            let (candidate, active) = (file::read(&file)?, !no_activate);
            let version = Store::open(db)?.save_model(&candidate, active)?;
            let state = if active { "which is now active" } else { "and left it inactive" };
            format.print(&Done { version, active }, |_| format!("Imported it as model {version}, {state}."))?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// The model that was asked for, and whether it is active. Without a version: the active one that the
/// configured policy asks, or else the newest that is active.
fn choose(store: &Store, version: Option<i64>, config: &Config) -> Result<(SavedModel, bool)> {
    let active: Vec<i64> = store.models()?.iter().filter(|model| model.active).map(|model| model.version).collect();
    let steering = store.active_version(config.policy.model().unwrap_or_default())?;
    let version = version.or(steering).or(active.last().copied());
    let version =
        version.context("no model is active; run `inkling train`, or give a version from `inkling model list`")?;
    Ok((store.model(version)?, active.contains(&version)))
}

fn describe_list(models: &[ModelSummary]) -> String {
    if models.is_empty() {
        return "There are no models yet; run `inkling train`.".into();
    }
    let figure = |value: Option<f64>| value.map(|value| format!("{value:.4}")).unwrap_or_default();
    let row = |model: &ModelSummary| {
        vec![
            model.version.to_string(),
            model.kind.clone(),
            if model.active { "yes" } else { "no" }.into(),
            model.saved_at.clone(),
            count(model.examples as u64),
            figure(model.log_loss),
            figure(model.baseline_log_loss),
            figure(model.auc),
        ]
    };
    let header = ["Version", "Kind", "Active", "Saved (UTC)", "Examples", "Log loss", "Baseline", "AUC"];
    output::table(&header, models.iter().map(row))
}
