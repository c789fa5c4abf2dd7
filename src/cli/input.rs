//! The flags of every subcommand that reads logs.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::output;
use crate::config::Config;
use crate::features::Access;
use crate::log::{self, Options, Request, Summary};
use crate::store::Store;

#[derive(Clone, Debug, Default, clap::Args)]
pub struct LogArgs {
    /// The logs' Squid logformat string, if it is not one that is detected
    #[arg(long, value_name = "FORMAT", allow_hyphen_values = true)]
    pub logformat: Option<String>,

    /// Take the logs' format, and what Squid stores, from this squid.conf
    #[arg(long, value_name = "FILE")]
    pub squid_conf: Option<PathBuf>,

    /// What Squid gets by -n, for `${service_name}` in squid.conf
    #[arg(long, value_name = "NAME")]
    pub service_name: Option<String>,
}

impl LogArgs {
    /// Puts these flags in place of the configuration's keys. Either flag displaces `logformat`.
    pub fn apply(&self, config: &mut Config) {
        if self.logformat.is_some() || self.squid_conf.is_some() {
            config.logformat.clone_from(&self.logformat);
        }
        config.squid_conf = self.squid_conf.clone().or(config.squid_conf.take());
        config.service_name = self.service_name.clone().or(config.service_name.take());
    }

    pub fn options(&self, config: &Config) -> Result<Options> {
        let mut config = Config { is_lenient: true, ..config.clone() };
        self.apply(&mut config);
        config.log_options()
    }

    /// Hands over the cacheable requests of `logs` or, if there are none, of the database.
    /// With `takes_cut_queries`, also those that only a cut query keeps from being cacheable.
    pub fn read_accesses(
        &self,
        logs: &[PathBuf],
        db: &Path,
        config: &Config,
        takes_cut_queries: bool,
        mut each: impl FnMut(&Access),
    ) -> Result<()> {
        let cut_query = |request: &Request| takes_cut_queries.then(|| Access::of_cut_query(request)).flatten();
        if logs.is_empty() && takes_cut_queries {
            let store = Store::open_read_only(db)?;
            return store.replay_all(|request, access| {
                access.copied().or_else(|| cut_query(request)).iter().for_each(&mut each)
            });
        } else if logs.is_empty() {
            return Store::open_read_only(db)?.replay(each);
        }
        let deliver = |request: &Request| {
            match Access::of(request, 0).or_else(|| cut_query(request)) {
                Some(access) => each(&access),
                None => request.log_as_passed_over(),
            }
            Ok(())
        };
        self.read(logs, config, deliver).map(drop)
    }

    /// Reads `logs` once, behind a progress bar.
    pub fn read(
        &self,
        logs: &[PathBuf],
        config: &Config,
        deliver: impl FnMut(&Request) -> Result<()>,
    ) -> Result<Summary> {
        log::read(logs, &self.options(config)?, output::progress_reporter("Reading"), deliver)
    }
}
