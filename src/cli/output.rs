//! Results go to standard output; progress and warnings go to standard error.

use std::io::{self, Write};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

use crate::text::printable;

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Format {
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
}

impl Format {
    /// Prints `result` as JSON, or as `describe` words it.
    pub fn print<T: Serialize + ?Sized>(self, result: &T, describe: impl FnOnce(&T) -> String) -> Result<()> {
        print(&if self.json { serde_json::to_string_pretty(result)? } else { describe(result) })
    }
}

/// Unlike `println!`, this returns an error on a closed pipe, which `run` then ends quietly.
pub fn print(text: &str) -> Result<()> {
    Ok(writeln!(io::stdout().lock(), "{}", text.trim_end())?)
}

/// A bar that shows only at a terminal, and leaves nothing behind.
pub fn progress(task: &'static str, total: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}% {eta}");
    ProgressBar::new(total)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(task)
        .with_finish(ProgressFinish::AndClear)
}

/// A bar for work that tells how much is done, and of how much. It goes when this is dropped.
pub fn progress_reporter(task: &'static str) -> impl Fn(u64, u64) + Sync {
    let bar = progress(task, 0);
    move |done, total| {
        bar.set_length(total);
        bar.set_position(done);
    }
}

/// A line for each label and its value.
pub fn facts<'a>(facts: impl IntoIterator<Item = (&'a str, String)>) -> String {
    let facts: Vec<_> = facts.into_iter().collect();
    let width = facts.iter().map(|(label, _)| label.len()).max().unwrap_or(0);
    facts.iter().map(|(label, value)| format!("{label:width$}  {}\n", printable(value))).collect()
}

/// Lines up columns: those of numbers to the right, others to the left.
pub fn table(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut lines: Vec<Vec<String>> = vec![header.iter().map(ToString::to_string).collect()];
    lines.extend(rows.into_iter().map(|row| row.iter().map(|cell| printable(cell).into_owned()).collect()));
    let is_number =
        |cell: &str| cell.is_empty() || cell.starts_with(|c: char| c.is_ascii_digit() || c == '-' || c == '+');
    let layout: Vec<(usize, bool)> = (0..header.len())
        .map(|column| {
            let cells = || lines.iter().filter_map(move |line| line.get(column));
            (cells().map(|cell| cell.chars().count()).max().unwrap_or(0), cells().skip(1).all(|cell| is_number(cell)))
        })
        .collect();
    let pad = |(cell, &(width, right)): (&String, &(usize, bool))| {
        if right { format!("{cell:>width$}") } else { format!("{cell:<width$}") }
    };
    lines
        .iter()
        .map(|line| line.iter().zip(&layout).map(pad).collect::<Vec<_>>().join("  ").trim_end().to_owned() + "\n")
        .collect()
}
