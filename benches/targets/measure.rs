//! Times a command, and reads a process's memory and CPU time.

use std::fs;
use std::process::{Command, Stdio};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

pub const INKLING: &str = env!("CARGO_BIN_EXE_inkling");
pub const MEGABYTE: f64 = (1 << 20) as f64;

pub struct Run {
    pub seconds: f64,
    pub cpu_seconds: f64,
    pub peak_megabytes: f64,
    pub output: String,
}

/// Runs `command` to its end, which must be a success.
pub fn run(command: &mut Command) -> Result<Run> {
    // Or this command would pay for what the last one wrote.
    nix::unistd::sync();
    let name = command.get_program().display().to_string();
    let (started, cpu_before) = (Instant::now(), ended_children_seconds()?);
    let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let child = child.with_context(|| format!("cannot start {name}"))?;
    let (process, (running, ended)) = (child.id(), channel::<()>());
    let watcher = thread::spawn(move || {
        let mut peak = 0.0;
        while ended.recv_timeout(Duration::from_millis(20)) == Err(RecvTimeoutError::Timeout) {
            peak = peak_megabytes(process).unwrap_or(peak);
        }
        peak
    });
    let output = child.wait_with_output()?;
    let seconds = started.elapsed().as_secs_f64();
    drop(running);
    ensure!(output.status.success(), "{name} failed: {}", String::from_utf8_lossy(&output.stderr));
    let peak_megabytes = watcher.join().ok().context("the memory watcher failed")?;
    let cpu_seconds = ended_children_seconds()? - cpu_before;
    Ok(Run { seconds, cpu_seconds, peak_megabytes, output: String::from_utf8_lossy(&output.stdout).into_owned() })
}

fn ended_children_seconds() -> Result<f64> {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    Ok((usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6)
}

/// What all of a running process's threads have used, in the kernel too.
pub fn cpu_seconds(process: u32) -> Result<f64> {
    Ok(Duration::from(clock_getcpuclockid(Pid::from_raw(process as i32))?.now()?).as_secs_f64())
}

/// Runs `inkling` without any installed configuration.
pub fn inkling(arguments: &[&str]) -> Result<Run> {
    run(Command::new(INKLING).args(arguments).args(["--config", "/dev/null"]))
}

/// Measures each of several things in turn, again and again, and gives each one's median.
pub fn medians<const N: usize>(rounds: usize, mut measure: impl FnMut(usize) -> Result<f64>) -> Result<[f64; N]> {
    let mut figures = [(); N].map(|()| Vec::new());
    for turn in 0..rounds * N {
        figures[turn % N].push(measure(turn % N)?);
    }
    Ok(figures.map(|mut figures| percentile(&mut figures, 0.5)))
}

pub fn percentile(figures: &mut [f64], share: f64) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[((figures.len() - 1) as f64 * share).round() as usize]
}

/// The most resident memory that the process has had.
pub fn peak_megabytes(process: u32) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status"))?;
    let kilobytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    Ok(kilobytes.context("the process has ended")?.trim().parse::<f64>()? / 1024.0)
}

/// The ticks that a virtual machine's host has taken away from its cores, and all their ticks.
pub fn stolen_and_all_ticks() -> Result<[f64; 2]> {
    let figures = fs::read_to_string("/proc/stat")?;
    let ticks: Vec<f64> = figures.split_whitespace().skip(1).take(8).map(str::parse).collect::<Result<_, _>>()?;
    Ok([ticks[7], ticks.iter().sum()])
}
