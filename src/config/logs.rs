//! The log formats that the configuration names.

use anyhow::Result;

use super::Config;
use crate::log::Options;

impl Config {
    /// How to read logs, by `logformat` and `squid_conf`.
    pub fn log_options(&self) -> Result<Options> {
        Ok(Options::default())
    }
}
