//! Arguments in, output out: a file for each subcommand.

mod aliases;
mod database;
mod demo;
mod doctor;
mod explain;
mod export;
mod fleet;
mod helper;
mod ingest;
mod input;
mod manuals;
mod model;
mod output;
mod report;
mod run;
mod setup;
mod simulate;
mod status;
mod steering;
mod train;

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};
use tracing::Level;

use crate::config::Config;

/// Makes an unmodified Squid keep what will be asked for again.
#[derive(Parser)]
#[command(name = "inkling", version, after_help = "Example:\n  inkling report /var/log/squid/access.log*")]
struct Cli {
    /// The configuration file; flags win over it [default: /etc/inkling/inkling.toml, if it exists]
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Also log whatever is passed over, and why
    #[arg(long, global = true)]
    debug: bool,

    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Report(report::Args),
    Demo(demo::Args),
    Setup(setup::Args),
    Doctor(doctor::Args),
    Ingest(ingest::Args),
    Train(train::Args),
    Simulate(simulate::Args),
    Run(run::Args),
    Status(status::Args),
    Explain(explain::Args),
    Aliases(aliases::Args),
    Model(model::Args),
    Fleet(fleet::Args),
    Export(export::Args),
    Helper(helper::Args),
    Manuals(manuals::Args),
}

/// Runs the `inkling` command with this process's arguments.
pub fn run() -> ExitCode {
    let cli = Cli::try_parse();
    tracing_subscriber::fmt()
        .with_max_level(if cli.as_ref().is_ok_and(|cli| cli.debug) { Level::DEBUG } else { Level::INFO })
        .with_writer(io::stderr)
        .with_target(false)
        .without_time()
        .log_internal_errors(false)
        .init();
    match cli.map_or_else(|error| Ok(helper::survive(&error)), dispatch) {
        Ok(code) => code,
        Err(error) if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe) => {
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("inkling: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn dispatch(cli: Cli) -> Result<ExitCode> {
    let config = || Config::load(cli.config.as_deref());
    match cli.command {
        Command::Report(args) => report::run(args, config()?),
        Command::Demo(args) => demo::run(args, config()?),
        Command::Ingest(args) => ingest::run(args, config()?),
        Command::Train(args) => train::run(args, config()?),
        Command::Run(args) => run::run(args, cli.config),
        Command::Status(args) => status::run(args, config()?),
        Command::Explain(args) => explain::run(args, config()?),
        Command::Aliases(args) => aliases::run(args, config()?),
        Command::Simulate(args) => simulate::run(args, config()?),
        Command::Model(args) => model::run(args, config()?),
        Command::Fleet(args) => fleet::run(args, config()?),
        Command::Export(args) => export::run(args, config()?),
        Command::Setup(args) => setup::run(args, cli.config.as_deref()),
        Command::Manuals(args) => manuals::run(args),
        Command::Doctor(args) => doctor::run(args, cli.config.as_deref()),
        Command::Helper(args) => helper::run(args, cli.config.as_deref()),
    }
}
