//! `inkling helper`. Squid dies if its helper keeps exiting, so no mistake may end this one early.

use std::env;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;

use crate::config::Config;
use crate::squid::helper::{Protocol, serve, serve_store_ids};

/// Answer Squid's questions about what to store (Squid starts this itself)
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  echo '1 http://example.com/ -' | inkling helper --socket /run/inkling/inkling.sock"
)]
pub struct Args {
    /// The daemon's socket
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,

    /// How long to wait for the daemon before answering "store as usual" [default: 50]
    #[arg(long, value_name = "N")]
    deadline_ms: Option<u64>,

    /// What the lines in squid.conf send and expect
    #[arg(long, value_enum, value_name = "N", default_value_t)]
    protocol: Protocol,

    /// Be the Store-ID helper instead
    #[arg(long)]
    store_id: bool,
}

pub fn run(args: Args, config_file: Option<&Path>) -> Result<ExitCode> {
    if args.store_id {
        return Ok(serve_store_ids().map(|()| ExitCode::SUCCESS)?);
    }
    let config = match Config::load(config_file) {
        Ok(config) => config,
        // The installed file, which Squid's user may not be able to read, was not asked for.
        Err(error) if config_file.is_none() && args.socket.is_some() => {
            tracing::warn!("inkling helper goes by its flags alone: {error:#}");
            Config::default()
        }
        Err(error) => return Ok(store_everything(format!("{error:#}"))),
    };
    let deadline = Duration::from_millis(args.deadline_ms.unwrap_or(config.helper_deadline_ms));
    serve(Some(args.socket.unwrap_or(config.socket)), deadline, args.protocol)?;
    Ok(ExitCode::SUCCESS)
}

/// Reports arguments that did not parse and exits, unless they were meant for the helper.
pub fn survive(error: &clap::Error) -> ExitCode {
    let arguments: Vec<_> = env::args_os().collect();
    let is_name = |at: &usize| arguments[*at - 1] != "--config";
    let mut names = (1..arguments.len()).filter(is_name).filter_map(|at| arguments[at].to_str());
    let is_command = |name: &&str| <super::Command as clap::Subcommand>::has_subcommand(name);
    if !error.use_stderr() || names.find(is_command) != Some("helper") {
        error.exit();
    }
    store_everything(error.to_string().lines().next().unwrap_or_default())
}

fn store_everything(why: impl Display) -> ExitCode {
    tracing::warn!("inkling helper answers \"store as usual\" until this is fixed: {why}");
    if serve(None, Duration::ZERO, Protocol::default()).is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
