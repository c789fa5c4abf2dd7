//! Checks each link between Squid, its log, the daemon and the helper, and says how to mend it.

mod data;
mod effect;
mod fleet;
mod remedy;
mod steering;

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use serde::Serialize;

use self::remedy::{RUN_SETUP, Remedy};
use crate::config::Config;
use crate::daemon::Status;
use crate::squid::account::Account;
use crate::squid::wire::Client;
use crate::squid::{Control, SquidConf};

const NO_DAEMON: &str = "the daemon does not answer";
/// How long a reload of Squid or of the daemon is waited for.
const RELOAD_TIMEOUT: Duration = Duration::from_secs(5);

/// In rising order of concern.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// There is nothing to judge by, or another check's failure hides this one.
    Skipped,
    Ok,
    Warning,
    Failed,
}

#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub state: State,
    pub detail: String,
    pub fix: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Check {
    pub check: &'static str,
    #[serde(flatten)]
    pub finding: Finding,
}

fn ok(detail: impl Into<String>) -> Finding {
    Finding { state: State::Ok, detail: detail.into(), fix: None }
}

fn skipped(why: impl Into<String>) -> Finding {
    Finding { state: State::Skipped, ..ok(why) }
}

fn warning(detail: impl Into<String>, fix: impl Into<String>) -> Finding {
    Finding { state: State::Warning, fix: Some(fix.into()), ..ok(detail) }
}

fn failed(detail: impl Into<String>, fix: impl Into<String>) -> Finding {
    Finding { state: State::Failed, ..warning(detail, fix) }
}

/// What the checks look at.
struct Patient {
    config: Config,
    /// `None` if the configuration names no `squid_conf`.
    conf: Option<Result<SquidConf>>,
    account: Option<Account>,
    status: Result<Status>,
    remedy: Remedy,
}

impl Patient {
    fn conf(&self) -> Option<&SquidConf> {
        self.conf.as_ref()?.as_ref().ok()
    }

    /// A failure if Squid's user lacks `access` to `path`.
    fn closed_to_squid(&self, path: &Path, access: u32, fix: &str) -> Option<Finding> {
        let account = self.account.as_ref()?;
        let obstacle = account.obstacle(path, access)?;
        Some(failed(format!("{} is closed to Squid's user, {}", obstacle.display(), account.name), fix))
    }
}

type Examination = fn(&Patient) -> Finding;

const EXAMINATIONS: [(&str, Examination); 18] = [
    ("squid_conf", steering::squid_conf),
    ("squid_lines", steering::squid_lines),
    ("log_readable", data::log_readable),
    ("log_moving", data::log_moving),
    ("log_format", data::log_format),
    ("database", data::database),
    ("model", data::model),
    ("daemon", steering::daemon),
    ("socket", steering::socket),
    ("helper_asked", steering::helper_asked),
    ("verdicts_obeyed", steering::verdicts_obeyed),
    ("purge_allowed", steering::purge_allowed),
    ("purge_protected", steering::purge_protected),
    ("purges_found", effect::purges_found),
    ("shadow", effect::shadow),
    ("steering", effect::steering),
    ("gain", effect::gain),
    ("fleet", fleet::fleet),
];

pub fn examine(config: Result<Config>, config_file: Option<&Path>) -> Vec<Check> {
    let only = |finding| vec![Check { check: "configuration", finding }];
    let config = match config {
        Err(error) => return only(failed(format!("{error:#}"), "correct the file")),
        Ok(config) if config.log.is_empty() => {
            return only(failed("Inkling is not set up: no `log` is named", RUN_SETUP));
        }
        Ok(config) => config.find_hit_log(),
    };
    let conf = config.read_squid_conf().transpose();
    let account = || Account::of_squid(conf.as_ref()?.as_ref().ok()?, config.squid_conf.as_deref()?).ok();
    let status = settled_status(&config, conf.as_ref().and_then(|conf| conf.as_ref().ok()));
    let patient = Patient { account: account(), remedy: Remedy::of(&config, config_file), config, conf, status };
    let checks = EXAMINATIONS.map(|(check, examination)| Check { check, finding: examination(&patient) });
    [only(ok("valid")), checks.into()].concat()
}

/// A reloading Squid closes its ports for a moment, and the daemon takes another to find them open again.
fn settled_status(config: &Config, conf: Option<&SquidConf>) -> Result<Status> {
    let control = config.control_port.and_then(|address| Control::new(address, config.secret_file.as_deref()).ok());
    let (control, started) = (control.map(|control| control.with_conf(conf)), Instant::now());
    loop {
        let status: Result<Status> = Client::connect(&config.socket).and_then(|mut client| client.status());
        let is_settled = |status: &Status| !status.loading && (control.is_none() || status.squid_used_bytes.is_some());
        let answers = control.as_ref().is_none_or(|control| control.storage().is_ok());
        if answers && status.as_ref().ok().is_none_or(is_settled) || started.elapsed() >= RELOAD_TIMEOUT {
            return status;
        }
        std::thread::sleep(RELOAD_TIMEOUT / 25);
    }
}

/// The worst finding among several logs or ports.
fn worst(findings: impl IntoIterator<Item = Finding>) -> Finding {
    findings.into_iter().max_by_key(|finding| finding.state).unwrap_or_else(|| skipped("nothing to check"))
}
