//! The log formats that the configuration names.

use anyhow::{Context, Result};

use super::Config;
use crate::log::Options;
use crate::squid::SquidConf;

impl Config {
    /// How to read logs: by `logformat`, which may name a format of `squid_conf`, or else by the
    /// formats of `squid_conf` and those that are detected.
    pub fn log_options(&self) -> Result<Options> {
        let needs_conf = self.logformat.as_ref().is_none_or(|format| !format.contains('%'));
        let conf = self.squid_conf.as_deref().filter(|_| needs_conf).map(SquidConf::read).transpose()?;
        let definition =
            |name: &str| conf.as_ref().and_then(|conf| conf.logformat(name)).unwrap_or_else(|| name.into());
        if let Some(format) = &self.logformat {
            return Options::with_logformat(&definition(format)).context("cannot use the logformat");
        }
        let mut options = Options::default();
        let Some(conf) = &conf else { return Ok(options) };
        let logs = conf.access_logs();
        for log in &logs {
            options.add_candidate(&log.format, &definition(&log.format), Some(&log.path));
        }
        // The others may be those of logs that go to syslog.
        for name in conf.all("logformat").filter_map(|directive| directive.words().into_iter().next()) {
            if logs.iter().all(|log| log.format != name) {
                options.add_candidate(&name, &definition(&name), None);
            }
        }
        Ok(options)
    }
}
