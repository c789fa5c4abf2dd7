//! The report in words, tables and charts, for any medium. Its text may come from a log, and it is
//! for the medium to keep that text as text.

mod aliases;
mod causes;
mod fleet;
mod future;
mod gain;
mod past;

use std::path::PathBuf;

use chrono::DateTime;

use super::advice::Advice;
use super::{History, Premises, Report};
use crate::text::{count, name, signed, size};

pub struct Outline {
    /// The period, how the reading went, and the settings in effect.
    pub subtitle: String,
    pub is_good_news: bool,
    pub headline: String,
    pub reason: String,
    /// Each is a label and its value.
    pub figures: Vec<(&'static str, String)>,
    pub sections: Vec<(&'static str, Vec<Block>)>,
}

pub enum Block {
    Text(String),
    Table(Table),
    Chart(Chart),
    Breakdown(Breakdown),
    Step(Step),
}

pub struct Table {
    pub title: String,
    pub header: Vec<&'static str>,
    pub rows: Vec<Vec<String>>,
    /// For each row, the length of a bar from 0 to 1; or none at all.
    pub bars: Vec<f64>,
    pub prominence: Prominence,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Prominence {
    Half,
    Wide,
    /// It repeats a chart, for those who want the numbers.
    Folded,
}

pub struct Chart {
    pub title: String,
    pub axis: Axis,
    pub unit: Unit,
    pub series: Vec<Series>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Axis {
    /// Seconds since 1970, in intervals of this many.
    Time(i64),
    /// Bytes on a logarithmic scale, with today's size marked.
    Capacity(u64),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unit {
    Count,
    Bytes,
    Ratio,
    Milliseconds,
}

pub struct Series {
    pub name: &'static str,
    pub style: Style,
    pub points: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    /// Bars for the whole, and for a part drawn over them.
    Whole,
    Part,
    /// Lines: the one to look at, one of three others, and two kinds of reference.
    Main,
    Other(usize),
    Bound,
    Logged,
}

/// A chart of bars, each with words of its own.
pub struct Breakdown {
    pub title: &'static str,
    pub bars: Vec<Bar>,
}

pub struct Bar {
    pub label: String,
    /// From 0 to 1.
    pub length: f64,
    pub value: String,
    pub detail: String,
    pub remedy: &'static str,
}

/// One piece of advice.
pub struct Step {
    pub title: String,
    pub stake: String,
    pub evidence: Vec<String>,
    pub squid_conf: Vec<String>,
    pub caution: Option<&'static str>,
}

impl Unit {
    pub fn format(self, value: f64) -> String {
        match self {
            Self::Count => count(value as u64),
            Self::Bytes => size(value as u64),
            Self::Ratio => crate::text::percent(value),
            Self::Milliseconds if value >= 1000.0 => format!("{:.1} s", value / 1000.0),
            Self::Milliseconds => format!("{value} ms"),
        }
    }
}

/// Seconds since 1970 as UTC, by a `strftime` pattern.
pub fn date(seconds: i64, pattern: &str) -> String {
    DateTime::from_timestamp(seconds, 0).unwrap_or_default().format(pattern).to_string()
}

impl Outline {
    pub fn of(report: &Report) -> Self {
        let mut steps: Vec<Block> = report.advice.iter().map(|advice| Block::Step(step(advice))).collect();
        steps.insert(0, Block::Text(match steps.len() {
            0 => "Nothing in this log is worth a change to squid.conf.".into(),
            _ => "Ranked by what each would have saved over this log's period. The gains overlap, so do not add them up.".into(),
        }));
        let mut sections = vec![
            ("Why requests missed", causes::blocks(&report.miss_causes, &report.history)),
            ("What to do", steps),
            ("What Inkling saved", report.gain.as_ref().map(gain::blocks).unwrap_or_default()),
            ("Aliases", report.aliases.as_ref().map(aliases::blocks).unwrap_or_default()),
            ("What could be", future::blocks(report)),
            ("What happened", past::blocks(&report.history)),
        ];
        sections.retain(|(_, blocks)| !blocks.is_empty() && report.history.total.requests > 0);
        Self {
            subtitle: subtitle(report),
            is_good_news: report.verdict.inkling_helps,
            headline: report.verdict.headline.clone(),
            reason: report.verdict.reason.clone(),
            figures: past::figures(&report.history),
            sections,
        }
    }
}

fn period(history: &History) -> Option<String> {
    let time = |seconds| date(seconds, "%-d %b %Y %H:%M");
    history.first_time.zip(history.last_time).map(|(first, last)| format!("{} to {} UTC", time(first), time(last)))
}

fn subtitle(report: &Report) -> String {
    let skipped = [
        ("malformed lines skipped", report.malformed),
        ("duplicates skipped", report.duplicates - report.logged_twice),
        ("skipped because two access_log lines share a file", report.logged_twice),
    ];
    let notes = skipped
        .into_iter()
        .filter(|(_, number)| *number > 0)
        .map(|(what, number)| format!("{what}: {}", count(number)));
    let Premises { config, squid_conf, objective, .. } = &report.settings;
    let file = |what: &str, path: &Option<PathBuf>| {
        path.as_ref().map_or(format!("no {what}"), |path| path.display().to_string())
    };
    let settings =
        format!("objective {}; {}; {}", name(objective), file("squid.conf", squid_conf), file("inkling.toml", config));
    let sample = report.sampled_one_in.map(|one_in| {
        format!("causes and advice rest on one URL in {}, so the advice's evidence counts only those", count(one_in))
    });
    period(&report.history).into_iter().chain(notes).chain(sample).chain([settings]).collect::<Vec<_>>().join("; ")
}

fn step(advice: &Advice) -> Step {
    Step {
        title: advice.title.clone(),
        stake: format!("{} hits, {}", signed(advice.hits_at_stake, count), signed(advice.bytes_at_stake, size)),
        evidence: advice.evidence.clone(),
        squid_conf: advice.squid_conf.clone(),
        caution: advice.caution,
    }
}
