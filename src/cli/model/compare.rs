//! `inkling model compare`

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Serialize;

use crate::cli::input::LogArgs;
use crate::cli::output::{self, Format};
use crate::config::Config;
use crate::features::{Tracker, Window};
use crate::model::papers::{self, Label, Marks, Split, Trial};
use crate::model::{Collector, ModelKind};
use crate::store::Store;
use crate::text::{count, name};

#[derive(clap::Args)]
pub struct Args {
    /// Access logs to learn from [default: the database's requests]
    #[arg(value_name = "LOG", conflicts_with = "db")]
    logs: Vec<PathBuf>,

    /// Compare only these classifiers
    #[arg(long = "model", value_name = "A,B", value_delimiter = ',')]
    kinds: Vec<ModelKind>,

    /// How 30% of the rows are set aside as the test
    #[arg(long, default_value = "time")]
    split: Split,

    /// The sliding window: a time such as 30m, or a count such as 5000requests [default: 30m]
    #[arg(long)]
    window: Option<Window>,

    /// What the classifiers learn
    #[arg(long, default_value = "window")]
    label: Label,

    #[command(flatten)]
    input: LogArgs,

    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Row {
    model: ModelKind,
    split: Split,
    label: Label,
    window: String,
    #[serde(flatten)]
    marks: Marks,
}

pub fn run(args: Args, db: &Path, config: &Config) -> Result<()> {
    let Args { split, label, .. } = args;
    let window = args.window.unwrap_or(config.window);
    let collector = collect(&args, db, window, config)?;
    let kinds = if args.kinds.is_empty() { papers::kinds() } else { args.kinds };
    let examples = match kinds.iter().find(|kind| kind.reads_pages()) {
        Some(&kind) if args.logs.is_empty() => {
            Store::open_read_only(db)?.with_structures(collector.examples(), kind)?
        }
        _ => Cow::Borrowed(collector.examples()),
    };
    let trial = Trial::new(&examples, label, window, split)?;
    let row = |model| Ok(Row { model, split, label, window: window.to_string(), marks: trial.mark(model)? });
    let bar = output::progress("Training", kinds.len() as u64);
    let rows = bar.wrap_iter(kinds.into_iter()).map(row).collect::<Result<Vec<_>>>()?;
    drop(bar);
    let test = match split {
        Split::Time => "the latest 30% of the requests",
        Split::Random => "a random 30% of the requests, which lets the future leak in",
    };
    let meaning = super::findings::describe_label(label, &window.to_string());
    let pages = super::findings::describe_pages(rows.iter().find_map(|row| row.marks.uses_pages));
    args.format.print(&rows[..], |rows| format!("{meaning}\nTested on {test}.\n{pages}\n{}", table(rows)))
}

fn collect(args: &Args, db: &Path, window: Window, config: &Config) -> Result<Collector> {
    let (mut tracker, mut collector) = (Tracker::new(window, Tracker::DEFAULT_MAX_URLS), Collector::new());
    args.input.read_accesses(&args.logs, db, config, false, |access| collector.observe(&tracker.observe(access)))?;
    Ok(collector)
}

fn table(rows: &[Row]) -> String {
    let cells = |Row { model, marks, .. }: &Row| {
        let matrix = [marks.true_positives, marks.false_negatives, marks.false_positives, marks.true_negatives];
        let rates = [marks.ccr, marks.tpr, marks.tnr, marks.g_mean, marks.auc].map(|rate| format!("{rate:.3}"));
        [&[name(model)][..], &matrix.map(count), &rates, &[format!("{:.2} s", marks.training_seconds)]].concat()
    };
    let header = ["Classifier", "TP", "FN", "FP", "TN", "CCR", "TPR", "TNR", "G-mean", "AUC", "Training"];
    output::table(&header, rows.iter().map(cells))
}
