//! Processes and folders that go away with their owner, even after Ctrl-C or `kill -9`.

use std::ffi::OsStr;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// Only keeps a broken setup from hanging.
pub const TIMEOUT: Duration = Duration::from_secs(120);

/// A shell that runs a script once its input closes: when this is dropped, or this process dies.
pub struct Janitor(Child);

impl Janitor {
    pub fn new(script: &str, arguments: &[&OsStr]) -> Result<Self> {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", &format!("trap '' HUP INT TERM; read -r _; {script}"), "janitor"]).args(arguments);
        shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).process_group(0);
        Ok(Self(shell.spawn().context("cannot start /bin/sh")?))
    }
}

impl Drop for Janitor {
    fn drop(&mut self) {
        // This closes the input first.
        let _ = self.0.wait();
    }
}

/// A child in a process group of its own, all of which is killed on drop.
pub struct Process {
    child: Child,
    janitor: Option<Janitor>,
}

impl Process {
    pub fn start(command: &mut Command) -> Result<Self> {
        let started = command.stdin(Stdio::null()).process_group(0).spawn();
        let child = started.with_context(|| format!("cannot start {}", command.get_program().display()))?;
        let mut process = Self { child, janitor: None };
        process.janitor = Some(Janitor::new(r#"kill -s KILL -- "-$1""#, &[process.id().to_string().as_ref()])?);
        Ok(process)
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill(Pid::from_raw(self.id() as i32), signal)?)
    }

    pub fn has_ended(&mut self) -> bool {
        !matches!(self.child.try_wait(), Ok(None))
    }

    /// Asks it to end, and calls `meanwhile` until it has.
    pub fn stop(mut self, meanwhile: impl Fn() -> Result<()>) -> Result<ExitStatus> {
        self.signal(Signal::SIGTERM)?;
        wait_for("the process has stopped", || meanwhile().map(|()| self.has_ended()))?;
        Ok(self.child.wait()?)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.janitor = None;
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Asks often at first, since most waits here are over within a millisecond.
pub fn wait_for(what: &str, mut condition: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !condition()? {
        ensure!(start.elapsed() < TIMEOUT, "gave up waiting until {what}");
        std::thread::sleep((start.elapsed() / 4).clamp(Duration::from_micros(100), Duration::from_millis(20)));
    }
    Ok(())
}
