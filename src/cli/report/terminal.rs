//! The report as text.

use crate::cli::output;
use crate::report::outline::{Axis, Bar, Block, Breakdown, Chart, Outline, Series, Step};
use crate::text::printable;

const TEXT_WIDTH: usize = 100;
const SPARKLINE_WIDTH: usize = 60;
const BAR_WIDTH: usize = 30;

pub fn describe(outline: &Outline) -> String {
    let (labels, values): (Vec<_>, Vec<_>) = outline.figures.iter().cloned().unzip();
    let mut parts = vec![
        format!("{}.\n{}", outline.headline, wrap(&outline.reason, "")),
        wrap(&outline.subtitle, "") + &output::table(&labels, [values]),
    ];
    for (title, blocks) in &outline.sections {
        parts.push(format!("{}\n{}\n", title.to_uppercase(), "=".repeat(title.len())));
        let mut steps = 0;
        parts.extend(blocks.iter().filter_map(|block| match block {
            Block::Text(text) => Some(wrap(text, "")),
            Block::Table(table) => {
                // The name goes last, so that a long URL does not push the numbers out of sight.
                let turn = usize::from(!table.bars.is_empty());
                let rows = table.rows.iter().map(|row| [&row[turn..], &row[..turn]].concat());
                Some(format!(
                    "{}\n{}",
                    table.title,
                    output::table(&[&table.header[turn..], &table.header[..turn]].concat(), rows)
                ))
            }
            Block::Chart(chart) => sparklines(chart),
            Block::Breakdown(content) => Some(breakdown(content)),
            Block::Step(step) => {
                steps += 1;
                Some(describe_step(steps, step))
            }
        }));
    }
    parts.join("\n")
}

fn breakdown(Breakdown { title, bars }: &Breakdown) -> String {
    let row = |Bar { label, length, value, detail, remedy }: &Bar| {
        let bar = "█".repeat((length * BAR_WIDTH as f64).ceil() as usize);
        format!("  {label:49}{bar:BAR_WIDTH$} {value}\n{}{}", wrap(detail, "      "), wrap(remedy, "      "))
    };
    format!("{title}\n{}", bars.iter().map(row).collect::<String>())
}

fn describe_step(number: usize, step: &Step) -> String {
    let mut text = format!("{number}. {} ({})\n", step.title, step.stake);
    text.extend(step.evidence.iter().map(|line| wrap(line, "   ")));
    text.extend(step.squid_conf.iter().map(|line| format!("       {}\n", printable(line))));
    text.extend(step.caution.map(|caution| wrap(&format!("Caution: {caution}"), "   ")));
    text
}

/// A chart over time, as a line of blocks for each series. The other charts have tables.
fn sparklines(chart: &Chart) -> Option<String> {
    const LEVELS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let Axis::Time(width) = chart.axis else { return None };
    let points = || chart.series.iter().flat_map(|series| &series.points);
    let first = points().map(|point| point.0).reduce(f64::min)?;
    let highest = points().map(|point| point.1).fold(f64::MIN_POSITIVE, f64::max);
    let slot = |time: f64| ((time - first) / width as f64) as usize;
    let slots = points().map(|point| slot(point.0) + 1).max()?;
    let per_column = slots.div_ceil(SPARKLINE_WIDTH);
    let line = |series: &Series| {
        let mut columns = vec![' '; slots.div_ceil(per_column)];
        for &(time, value) in &series.points {
            let column = &mut columns[slot(time) / per_column];
            *column = LEVELS[(value / highest * 7.0).round() as usize].max(*column);
        }
        let peak = series.points.iter().map(|point| point.1).fold(0.0, f64::max);
        format!("  {:14}{}  peak {}\n", series.name, String::from_iter(columns), chart.unit.format(peak))
    };
    Some(format!("{}\n{}", chart.title, chart.series.iter().map(line).collect::<String>()))
}

fn wrap(text: &str, indent: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in printable(text).split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.chars().count() + word.chars().count() < TEXT_WIDTH => *line += &format!(" {word}"),
            _ => lines.push(format!("{indent}{word}")),
        }
    }
    lines.into_iter().map(|line| line + "\n").collect()
}
