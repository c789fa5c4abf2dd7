//! The real `inkling run`, as a child process.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::Signal;
use serde_json::Value;

use super::process::{Process, wait_for};
use crate::squid::wire::Client;

/// Killed on drop.
pub struct Daemon {
    process: Process,
    pub client: Client,
    output: PathBuf,
}

impl Daemon {
    /// Returns once the daemon has loaded its state.
    pub fn start(inkling: &Path, config: &Path, socket: &Path, output: PathBuf) -> Result<Self> {
        let file = File::options().create(true).append(true).open(&output)?;
        let mut command = Command::new(inkling);
        command.args(["run", "--config"]).arg(config).env_remove("NOTIFY_SOCKET");
        let mut process = Process::start(command.stdout(file.try_clone()?).stderr(file))?;
        wait_for("the daemon listens", || {
            ensure!(!process.has_ended(), "the daemon did not start: {}", fs::read_to_string(&output)?);
            Ok(Client::connect(socket).is_ok())
        })?;
        let mut daemon = Self { process, client: Client::connect(socket)?, output };
        daemon.wait_until("the daemon has loaded", |status| status["loading"] != true)?;
        Ok(daemon)
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// What `inkling status --json` prints.
    pub fn status(&mut self) -> Result<Value> {
        self.client.status()
    }

    /// Returns the status that met the condition.
    pub fn wait_until(&mut self, what: &str, condition: impl Fn(&Value) -> bool) -> Result<Value> {
        let mut status = Value::Null;
        let waited = wait_for(what, || {
            status = self.status()?;
            Ok(condition(&status))
        });
        waited.with_context(|| format!("the daemon's status was {status}, and it said: {}", self.output()))?;
        Ok(status)
    }

    /// Waits until it has read this many requests in all, and done what they call for.
    pub fn catch_up(&mut self, requests: u64) -> Result<Value> {
        self.wait_until("the daemon has caught up", |status| {
            status["log"]["requests"].as_u64() >= Some(requests)
                && status["purges"]["pending"].as_u64().unwrap_or(0) == 0
                && status["aliases"]["copies_waiting"].as_u64().unwrap_or(0) == 0
                && status["training"] != true
        })
    }

    /// All that daemons in this lab have written to standard error.
    pub fn output(&self) -> String {
        fs::read_to_string(&self.output).unwrap_or_default()
    }

    pub fn freeze(&self) -> Result<()> {
        self.process.signal(Signal::SIGSTOP)
    }

    pub fn thaw(&self) -> Result<()> {
        self.process.signal(Signal::SIGCONT)
    }

    pub fn reload(&self) -> Result<()> {
        self.process.signal(Signal::SIGHUP)
    }

    /// With SIGTERM.
    pub fn stop(self) -> Result<ExitStatus> {
        self.process.stop(|| Ok(()))
    }

    /// With SIGKILL.
    pub fn kill(self) {}
}
