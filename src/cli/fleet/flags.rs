//! The flags of every subcommand that speaks to a fleet.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::config::Config;
use crate::fleet::{Fleet, Scope, Selection};

/// A sum over months of a large fleet takes long, and Ctrl-C is at hand.
const QUERY_TIMEOUT: Duration = Duration::from_secs(6 * 3600);

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Fleets")]
pub struct LinkArgs {
    /// The fleet's ClickHouse, as in http://clickhouse.example:8123/inkling. Without a URL, the configured one
    #[arg(long, value_name = "URL", num_args = 0..=1)]
    fleet: Option<Option<String>>,

    /// The file with the password of the URL's user
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,

    /// Trust the certificate authorities in this PEM file, and not the public ones
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
}

impl LinkArgs {
    /// The configuration, with these flags in place of its keys.
    pub fn applied_to(&self, config: &Config) -> Config {
        let mut config = config.clone();
        if let Some(url) = self.fleet.clone().flatten()
            && config
                .fleet
                .replace(url.clone())
                .is_some_and(|own| own.trim_end_matches('/') != url.trim_end_matches('/'))
        {
            // One fleet's password must not go to another.
            (config.fleet_password_file, config.fleet_ca_file, config.fleet_cluster) = (None, None, None);
        }
        config.fleet_password_file = self.password_file.clone().or(config.fleet_password_file);
        config.fleet_ca_file = self.ca_file.clone().or(config.fleet_ca_file);
        config
    }

    pub fn open(&self, config: &Config) -> Result<Fleet> {
        Fleet::new(&self.applied_to(config), QUERY_TIMEOUT)
    }
}

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Fleets", mut_arg("fleet", |fleet| fleet.conflicts_with("db")))]
pub struct FleetArgs {
    #[command(flatten)]
    link: LinkArgs,

    /// Only these proxies [default: all]
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    proxy: Vec<String>,

    /// Only the last so many days, counting back from the newest request [default: all]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    days: Option<u32>,

    /// The most requests to fetch; ClickHouse samples them [default: 3000000, and 10000000 to train on]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    sample: Option<u64>,
}

impl FleetArgs {
    /// `None` without `--fleet`.
    pub fn select(&self, config: &Config) -> Result<Option<Selection>> {
        if self.link.fleet.is_none() {
            let is_plain = self.proxy.is_empty() && self.days.is_none() && self.sample.is_none();
            ensure!(is_plain, "--proxy, --days and --sample choose among a fleet's requests; add --fleet URL");
            return Ok(None);
        }
        let scope = Scope { proxies: self.proxy.clone(), days: self.days, max_requests: self.sample };
        Selection::new(self.link.open(config)?, &scope).map(Some)
    }
}
