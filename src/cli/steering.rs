//! Flags that the daemon shares with other subcommands.

use std::path::{Path, PathBuf};

use crate::config::Config;
use crate::policy::Objective;

#[derive(Clone, Debug, clap::Args)]
pub struct GoalArgs {
    /// What a hit is worth [default: balanced]
    #[arg(long, value_enum)]
    objective: Option<Objective>,

    /// What storing an object costs, as a share of one hit on it [default: 0.07 for balanced, else 0.01]
    #[arg(long, value_name = "SHARE", value_parser = parse_write_cost)]
    write_cost: Option<f32>,
}

impl GoalArgs {
    pub fn apply(&self, config: &mut Config) {
        config.objective = self.objective.unwrap_or(config.objective);
        config.write_cost = self.write_cost.or(config.write_cost);
    }
}

fn parse_write_cost(text: &str) -> Result<f32, &'static str> {
    text.parse().ok().filter(|cost| (0.0..=1.0).contains(cost)).ok_or("expected a number from 0 to 1, such as 0.1")
}

#[derive(Clone, Debug, clap::Args)]
pub struct SocketArg {
    /// The daemon's socket [default: /run/inkling/inkling.sock]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
}

impl SocketArg {
    pub fn path<'a>(&'a self, config: &'a Config) -> &'a Path {
        self.socket.as_deref().unwrap_or(&config.socket)
    }

    pub fn is_given(&self) -> bool {
        self.socket.is_some()
    }
}
