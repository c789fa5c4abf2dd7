//! `inkling run`

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use super::database::DbArg;
use super::input::LogArgs;
use super::steering::{GoalArgs, SocketArg};
use crate::config::{Config, Mode, parse_listen_address};
use crate::daemon;
use crate::policy::PolicyName;
use crate::text::parse_size;

/// Run the daemon: follow the log, learn, and answer Squid. SIGTERM stops it and SIGHUP reloads
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  inkling run --db inkling.db --log /var/log/squid/access.log --socket inkling.sock --capacity 10GB"
)]
pub struct Args {
    #[command(flatten)]
    db: DbArg,

    /// An access log to follow; may be given again [default: the best of those in squid.conf]
    #[arg(long, value_name = "FILE")]
    log: Vec<PathBuf>,

    #[command(flatten)]
    socket: SocketArg,

    /// How far to go [default: admit]
    #[arg(long, value_enum)]
    mode: Option<Mode>,

    /// Any policy that `simulate` knows [default: learned]
    #[arg(long, value_name = "NAME")]
    policy: Option<PolicyName>,

    #[command(flatten)]
    goal: GoalArgs,

    /// The size of Squid's store, for when the cache manager does not tell
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    capacity: Option<u64>,

    /// Squid's port for purges and the cache manager
    #[arg(long, value_name = "ADDRESS", value_parser = parse_listen_address)]
    control_port: Option<SocketAddr>,

    /// The file with that port's secret
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,

    /// Train at least every so many cacheable requests; 0 for a first model only [default: 1000000]
    #[arg(long, value_name = "N")]
    retrain_every: Option<u64>,

    /// Serve Prometheus metrics on this loopback port, or address
    #[arg(long, value_name = "PORT", value_parser = parse_listen_address)]
    metrics: Option<SocketAddr>,

    #[command(flatten)]
    input: LogArgs,
}

pub fn run(args: Args, config_file: Option<PathBuf>) -> Result<ExitCode> {
    daemon::run(move || args.apply(Config::load(config_file.as_deref())?).map(Config::find_hit_log))?;
    Ok(ExitCode::SUCCESS)
}

impl Args {
    fn apply(&self, mut config: Config) -> Result<Config> {
        self.goal.apply(&mut config);
        self.input.apply(&mut config);
        if !self.log.is_empty() {
            config.log.clone_from(&self.log);
        }
        if config.log.is_empty()
            && let Some(conf) = config.read_squid_conf()?
        {
            // Each of Squid's logs has the same requests, and Inkling's own says most about them.
            let logs = conf.access_logs();
            let best = logs.iter().min_by_key(|log| (log.format != "inkling", log.filtered));
            config.log.extend(best.map(|log| log.path.clone()));
        }
        Ok(Config {
            db: self.db.path(&config).into(),
            socket: self.socket.path(&config).into(),
            mode: self.mode.unwrap_or(config.mode),
            policy: self.policy.clone().unwrap_or(config.policy),
            capacity: self.capacity.or(config.capacity),
            control_port: self.control_port.or(config.control_port),
            secret_file: self.secret_file.clone().or(config.secret_file),
            retrain_every: self.retrain_every.unwrap_or(config.retrain_every),
            metrics: self.metrics.or(config.metrics),
            ..config
        })
    }
}
