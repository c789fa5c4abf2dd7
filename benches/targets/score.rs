//! Prints each figure as it comes, as a row of a Markdown table.

use std::fmt;
use std::process::ExitCode;

use anyhow::Error;

#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    /// The figure is for context.
    None,
}

#[derive(Clone, Copy)]
pub enum Figure {
    Seconds(f64),
    Milliseconds(f64),
    Microseconds(f64),
    PerSecond(f64),
    Megabytes(f64),
    Bytes(f64),
    Percent(f64),
    /// A difference between two ratios.
    Points(f64),
    Count(u64),
}

impl Figure {
    fn value(self) -> f64 {
        match self {
            Self::Seconds(value)
            | Self::Milliseconds(value)
            | Self::Microseconds(value)
            | Self::PerSecond(value)
            | Self::Megabytes(value)
            | Self::Bytes(value)
            | Self::Percent(value)
            | Self::Points(value) => value,
            Self::Count(count) => count as f64,
        }
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Seconds(value) => write!(out, "{value:.2} s"),
            Self::Milliseconds(value) => write!(out, "{value:.3} ms"),
            Self::Microseconds(value) => write!(out, "{value:.1} µs"),
            Self::PerSecond(value) => write!(out, "{value:.0}/s"),
            Self::Megabytes(value) => write!(out, "{value:.1} MB"),
            Self::Bytes(value) => write!(out, "{value:.0} B"),
            Self::Percent(value) => write!(out, "{value:.1}%"),
            Self::Points(value) => write!(out, "{value:.4}"),
            Self::Count(count) => write!(out, "{count}"),
        }
    }
}

#[derive(Default)]
pub struct Scores {
    met: u32,
    missed: u32,
    failed: u32,
}

impl Scores {
    pub fn start(lines: u64) -> Self {
        let cores = std::thread::available_parallelism().map_or(0, usize::from);
        let load = std::fs::read_to_string("/proc/loadavg").unwrap_or_default();
        let load = load.split(' ').next().unwrap_or_default();
        println!("Generated logs of {lines} lines and more, on {cores} cores at a load of {load}.\n");
        row(["What", "Inkling", "Peer", "Ratio", "Target", "Met"]);
        row(["---"; 6]);
        Self::default()
    }

    /// How many times faster Inkling is, given both times.
    pub fn speedup(&mut self, what: &str, ours: f64, peer: f64, target: Target) {
        self.add(what, [Figure::Seconds(ours), Figure::Seconds(peer)], peer / ours, target);
    }

    pub fn ratio(&mut self, what: &str, ours: Figure, peer: Figure, target: Target) {
        self.add(what, [ours, peer], ours.value() / peer.value(), target);
    }

    /// A figure that has a limit of its own, or none.
    pub fn alone(&mut self, what: &str, ours: Figure, limit: Option<Figure>) {
        let verdict = self.judge(ours.value(), limit.map_or(Target::None, |limit| Target::AtMost(limit.value())));
        row([what, &ours.to_string(), "", "", &limit.map(|limit| format!("≤ {limit}")).unwrap_or_default(), verdict]);
    }

    pub fn fail(&mut self, what: &str, error: &Error) {
        self.failed += 1;
        eprintln!("{what} could not be measured: {error:#}");
    }

    pub fn finish(self) -> ExitCode {
        println!("\nTargets met: {}. Missed: {}. Measurements that failed: {}.", self.met, self.missed, self.failed);
        if self.failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
    }

    fn add(&mut self, what: &str, [ours, peer]: [Figure; 2], ratio: f64, target: Target) {
        let wanted = match target {
            Target::AtLeast(least) => format!("≥ {least}×"),
            Target::AtMost(most) => format!("≤ {most}×"),
            Target::None => String::new(),
        };
        let verdict = self.judge(ratio, target);
        row([
            what,
            &ours.to_string(),
            &peer.to_string(),
            &format!("{ratio:.*}×", if ratio < 1.2 { 3 } else { 2 }),
            &wanted,
            verdict,
        ]);
    }

    fn judge(&mut self, value: f64, target: Target) -> &'static str {
        let is_met = match target {
            Target::AtLeast(least) => value >= least,
            Target::AtMost(most) => value <= most,
            Target::None => return "",
        };
        *if is_met { &mut self.met } else { &mut self.missed } += 1;
        if is_met { "yes" } else { "NO" }
    }
}

fn row([what, ours, peer, ratio, target, met]: [&str; 6]) {
    println!("| {what:<62} | {ours:>11} | {peer:>11} | {ratio:>7} | {target:>12} | {met:<3} |");
}
