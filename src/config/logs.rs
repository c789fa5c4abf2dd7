//! The logs and log formats that the configuration names.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::Config;
use crate::log::{Checkpoint, Follower, Options, is_named_after};
use crate::squid::{Program, SquidConf};

impl Config {
    /// `None` if there is no `squid_conf`.
    pub fn read_squid_conf(&self) -> Result<Option<SquidConf>> {
        let read = |path: &Path| SquidConf::read_for(path, self.service_name.as_deref(), self.is_lenient);
        self.squid_conf.as_deref().map(read).transpose()
    }

    /// Takes the machine's own `squid.conf`, if none is named and `logs` are that Squid's.
    pub fn find_squid_conf(self, logs: &[PathBuf]) -> Self {
        if self.squid_conf.is_some() || logs.is_empty() {
            return self;
        }
        let usual = Program::usual_conf(Program::find().ok().as_ref());
        let conf = SquidConf::read_for(&usual, self.service_name.as_deref(), false);
        let own = conf.map(|conf| conf.access_logs()).unwrap_or_default();
        let is_own = |log: &PathBuf| own.iter().any(|own| is_kept_with(log, &own.path));
        Self { squid_conf: logs.iter().all(is_own).then_some(usual), ..self }
    }

    /// Where Inkling's log gets only Squid's fetches, finds the log of Squid's own that has the rest.
    pub fn find_hit_log(self) -> Self {
        let conf = self.read_squid_conf().ok().flatten();
        Self { hit_log: conf.filter(|conf| self.lacks_hits(conf)).and_then(|conf| conf.hit_log()), ..self }
    }

    fn lacks_hits(&self, conf: &SquidConf) -> bool {
        let is_followed = |log: PathBuf| self.log.iter().any(|ours| is_same_file(ours, &log));
        conf.fetch_log().is_some_and(is_followed) && !conf.hit_log().is_some_and(is_followed)
    }

    pub fn followed_logs(&self) -> impl Iterator<Item = &PathBuf> {
        self.log.iter().chain(&self.hit_log)
    }

    pub fn follower(&self, options: &Options, checkpoints: &[Checkpoint]) -> Follower {
        match &self.hit_log {
            Some(hit_log) => Follower::with_hit_log(&self.log, hit_log, options, checkpoints),
            None => Follower::new(&self.log, options, checkpoints),
        }
    }

    /// Why Squid's hits do not reach the daemon, if they do not. Popular objects would then look unused.
    pub fn hit_log_fault(&self, conf: &SquidConf) -> Option<&'static str> {
        let is_closed = |log: &PathBuf| File::open(log).is_err_and(|error| error.kind() != ErrorKind::NotFound);
        if self.hit_log.is_none() && !self.lacks_hits(conf) {
            return None;
        }
        match conf.hit_log() {
            now if now != self.hit_log => Some("Squid's logs have changed, and the daemon no longer sees its hits"),
            None => {
                Some("Inkling's log leaves out hits, and Squid has no native log of all requests to read them from")
            }
            Some(log) => is_closed(&log).then_some("Squid's own log, which has the hits, cannot be read"),
        }
    }

    /// How to read logs: by `logformat`, which may name a format of `squid_conf`, or else by the
    /// formats of `squid_conf` and those that are detected.
    pub fn log_options(&self) -> Result<Options> {
        let needs_conf = self.logformat.as_ref().is_none_or(|format| !format.contains('%'));
        let conf = self.read_squid_conf().or_else(|error| if needs_conf { Err(error) } else { Ok(None) })?;
        let mut options = self.formats(conf.as_ref())?;
        options.logrotate_conf = Some(self.logrotate_conf.clone());
        Ok(options.under(conf.as_ref().map(SquidConf::storing_rules).unwrap_or_default()))
    }

    fn formats(&self, conf: Option<&SquidConf>) -> Result<Options> {
        let definition = |name: &str| conf.and_then(|conf| conf.logformat(name)).unwrap_or_else(|| name.into());
        if let Some(format) = &self.logformat {
            return Options::with_logformat(&definition(format)).context("cannot use the logformat");
        }
        let mut options = Options::default();
        let Some(conf) = conf else { return Ok(options) };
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

fn is_same_file(one: &Path, other: &Path) -> bool {
    one == other || fs::canonicalize(one).is_ok_and(|one| fs::canonicalize(other).is_ok_and(|other| one == other))
}

/// Whether `path` is `log`, one of its rotated files in or under its folder, or that folder.
fn is_kept_with(path: &Path, log: &Path) -> bool {
    let folder = log.parent().and_then(|folder| fs::canonicalize(folder).ok());
    let Some((path, folder)) = fs::canonicalize(path).ok().zip(folder) else { return false };
    path.starts_with(folder) && (path.is_dir() || is_named_after(&path, log))
}
