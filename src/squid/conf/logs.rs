//! What `squid.conf` says about logs.

use std::path::{Path, PathBuf};

use super::{Directive, SquidConf};

/// Where Debian's, Red Hat's and most other builds log when `squid.conf` has no `access_log`.
pub const DEFAULT_ACCESS_LOG: &str = "/var/log/squid/access.log";

/// An access log that is a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AccessLog {
    pub path: PathBuf,
    /// A built-in format such as `squid`, or one that [`SquidConf::logformat`] knows.
    pub format: String,
    /// Whether ACLs pick the requests that it gets.
    pub filtered: bool,
}

impl SquidConf {
    fn access_log_lines(&self) -> impl Iterator<Item = &Directive> {
        self.directives.iter().filter(|directive| matches!(&*directive.name, "access_log" | "cache_access_log"))
    }

    /// Whether Squid writes its built-in log, which the first `access_log` line switches off.
    pub fn uses_default_log(&self) -> bool {
        self.access_log_lines().next().is_none()
    }

    pub fn access_logs(&self) -> Vec<AccessLog> {
        self.logs_among(self.access_log_lines()).collect()
    }

    fn logs_among<'a>(&self, lines: impl Iterator<Item = &'a Directive>) -> impl Iterator<Item = AccessLog> {
        let built_in = || AccessLog { path: DEFAULT_ACCESS_LOG.into(), format: "squid".into(), filtered: false };
        self.uses_default_log().then(built_in).into_iter().chain(lines.filter_map(access_log))
    }

    /// A file that gets a native line for every request of a proxy client, so that hits can be read from it.
    pub fn hit_log(&self) -> Option<PathBuf> {
        // What a `none` line takes is written to no later log.
        let ends_logging =
            |line: &&Directive| line.value.starts_with("none") && line.words() != ["none", "inkling_port"];
        let logs = self.logs_among(self.access_log_lines().take_while(|line| !ends_logging(line)));
        let is_native = |log: &AccessLog| log.format == "squid" && self.logformat("squid").is_none();
        let logs: Vec<_> = logs.filter(|log| is_native(log) && !log.filtered).map(|log| log.path).collect();
        let is_file = |log: &&PathBuf| is_on_disk(log) && (log.is_file() || !log.exists());
        // Several may be one for each worker.
        logs.iter().find(is_file).filter(|_| logs.len() == 1 || self.workers() == 1).cloned()
    }

    /// Inkling's log, if that leaves out plain hits.
    pub fn fetch_log(&self) -> Option<PathBuf> {
        let is_filter = |word: &String| matches!(word.as_str(), "inkling_wanted" | "!inkling_unfetched");
        let line = self.access_log_lines().find(|line| line.words().iter().any(is_filter))?;
        Some(access_log(line)?.path)
    }

    /// The definition of a format that the configuration names.
    pub fn logformat(&self, name: &str) -> Option<String> {
        let quotes = self.setting("configuration_includes_quoted_values").is_some_and(|value| value == "on");
        self.all("logformat").rev().find_map(|directive| {
            let (defined, format) = directive.value.split_once(|c: char| c.is_ascii_whitespace())?;
            let format = format.trim_ascii_start();
            let quoted = directive.words().into_iter().nth(1).filter(|_| quotes && format.starts_with('"'));
            (defined == name).then(|| quoted.unwrap_or_else(|| format.into()))
        })
    }

    pub fn store_log(&self) -> Option<PathBuf> {
        log_file(&self.setting("cache_store_log")?).filter(|log| is_on_disk(log))
    }

    pub fn cache_log(&self) -> Option<PathBuf> {
        log_file(&self.setting("cache_log")?)
    }
}

/// Whether a log's path names a place where it stays, and not standard output or the like.
pub fn is_on_disk(log: &Path) -> bool {
    log.is_absolute() && !log.starts_with("/dev") && !log.starts_with("/proc")
}

fn access_log(directive: &Directive) -> Option<AccessLog> {
    let words = directive.words();
    let (target, rest) = words.split_first()?;
    let options = rest.iter().take_while(|word| word.contains('=')).count();
    let (format, acls) = match rest.split_first() {
        Some((format, acls)) if options == 0 => (Some(format.as_str()), acls),
        _ => (rest[..options].iter().find_map(|word| word.strip_prefix("logformat=")), &rest[options..]),
    };
    let filtered = acls.iter().any(|acl| acl != "all");
    Some(AccessLog { path: log_file(target)?, format: format.unwrap_or("squid").into(), filtered })
}

/// `None` for `none`, syslog and the network.
fn log_file(target: &str) -> Option<PathBuf> {
    match target.split_once(':') {
        Some(("stdio" | "daemon", path)) => Some(path.into()),
        Some(("syslog" | "udp" | "tcp", _)) => None,
        _ => (!matches!(target, "none" | "syslog")).then(|| target.into()),
    }
}
