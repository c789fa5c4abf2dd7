//! `inkling doctor`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;

use super::output::Format;
use crate::config::Config;
use crate::doctor::{self, Check, State};
use crate::setup::Target;
use crate::text::printable;

/// Check each link between Squid and Inkling, and say how to mend it
#[derive(clap::Args)]
#[command(after_help = "Exits with 0 if all is well, 1 on a warning and 2 on a failure.\n\nExample:\n  inkling doctor")]
pub struct Args {
    /// Squid's configuration, as given to `inkling setup`
    #[arg(long, value_name = "FILE")]
    squid_conf: Option<PathBuf>,

    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Diagnosis {
    state: State,
    checks: Vec<Check>,
}

pub fn run(args: Args, config_file: Option<&Path>) -> Result<ExitCode> {
    let config = match args.squid_conf {
        None => Config::load(config_file),
        Some(path) => Target::find(Some(&path), config_file, None).and_then(|target| {
            let file = config_file.or(target.config.exists().then_some(&target.config));
            Ok(Config { squid_conf: Some(path), ..Config::load(file)? })
        }),
    };
    let checks = doctor::examine(config, config_file);
    let state = checks.iter().map(|check| check.finding.state).max().unwrap_or(State::Ok);
    args.format.print(&Diagnosis { state, checks }, describe)?;
    Ok(ExitCode::from(match state {
        State::Skipped | State::Ok => 0,
        State::Warning => 1,
        State::Failed => 2,
    }))
}

/// Monitoring systems show the first line alone.
fn describe(Diagnosis { state, checks }: &Diagnosis) -> String {
    let label = |state: State| match state {
        State::Skipped => "-",
        State::Ok => "OK",
        State::Warning => "WARNING",
        State::Failed => "FAILED",
    };
    let ailing: Vec<_> =
        checks.iter().filter(|check| check.finding.state > State::Ok).map(|check| check.check).collect();
    let headline = if ailing.is_empty() { "no link is broken".into() } else { ailing.join(", ") };
    let line = |Check { check, finding }: &Check| {
        let indent = format!("\n{:25}", "");
        let fix = finding.fix.iter().map(|fix| format!("Fix: {fix}"));
        let lines: Vec<_> =
            finding.detail.lines().map(String::from).chain(fix).map(|line| printable(&line).into_owned()).collect();
        format!("{:<8}{check:<17}{}\n", label(finding.state), lines.join(&indent))
    };
    format!("{}: {headline}\n\n{}", label(*state), checks.iter().map(line).collect::<String>())
}
