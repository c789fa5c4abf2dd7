//! `inkling fleet`

mod demo;
mod flags;
mod push;
mod trial;

use std::process::ExitCode;

use anyhow::Result;

pub use self::flags::FleetArgs;
use crate::config::Config;

/// Keep the requests of many proxies in one ClickHouse. `report`, `simulate` and `train` read them by --fleet
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inkling fleet push --fleet http://clickhouse.example:8123/inkling --name proxy-1")]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    Push(push::Args),
    Trial(trial::Args),
    Demo(demo::Args),
}

pub fn run(args: Args, config: Config) -> Result<ExitCode> {
    match args.command {
        Command::Push(args) => push::run(args, &config),
        Command::Trial(args) => trial::run(args, config),
        Command::Demo(args) => demo::run(args),
    }
    .map(|()| ExitCode::SUCCESS)
}
