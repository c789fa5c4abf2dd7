//! `inkling fleet push`

use std::time::Duration;

use anyhow::{Context, Result};
use serde::Serialize;

use super::flags::LinkArgs;
use crate::cli::database::DbArg;
use crate::cli::output::{self, Format};
use crate::config::Config;
use crate::fleet::{Fleet, Sender};
use crate::store::Store;
use crate::text::count;

/// Runs from cron must not pile up behind a server that hangs.
const TIMEOUT: Duration = Duration::from_secs(300);

/// Send the fleet what it lacks of a database. It is safe to run again, and beside the daemon
#[derive(clap::Args)]
#[command(after_help = "Example:\n  inkling fleet push --fleet http://clickhouse.example:8123/inkling --name proxy-1")]
pub struct Args {
    #[command(flatten)]
    db: DbArg,

    /// This proxy's name in the fleet [default: the configured `fleet_name`]
    #[arg(long)]
    name: Option<String>,

    /// Make the tables over this ClickHouse cluster, if there are none yet
    #[arg(long, value_name = "NAME")]
    cluster: Option<String>,

    /// Print nothing unless sending fails, as cron likes it
    #[arg(long, short)]
    quiet: bool,

    #[command(flatten)]
    format: Format,

    #[command(flatten)]
    link: LinkArgs,
}

#[derive(Serialize)]
struct Summary {
    fleet: String,
    name: String,
    sent_requests: u64,
}

pub fn run(args: Args, config: &Config) -> Result<()> {
    let mut config = args.link.applied_to(config);
    config.fleet_name = args.name.or(config.fleet_name);
    config.fleet_cluster = args.cluster.or(config.fleet_cluster);
    let fleet = Fleet::new(&config, TIMEOUT)?;
    let name = config.fleet_name.clone().context("this proxy has no name; give --name NAME, or set `fleet_name`")?;
    let store = Store::open_read_only(args.db.path(&config))?;
    let bar = (!args.quiet).then(|| output::progress_reporter("Sending"));
    let (_, sent_requests) = Sender::connect(fleet.clone(), &name, &store)?.send(&store, |done, all| {
        bar.iter().for_each(|show| show(done, all));
        Ok(())
    })?;
    drop(bar);
    fleet.send_alias_rules(&name, &store.alias_rules()?)?;
    if args.quiet && !args.format.json {
        return Ok(());
    }
    args.format.print(&Summary { fleet: fleet.url(), name, sent_requests }, |Summary { fleet, name, sent_requests }| {
        format!("{fleet} has all the requests of {name}. Sent now: {}.", count(*sent_requests))
    })
}
