//! Charts as inline SVG. Positions are percentages, so a chart takes any width and its text keeps
//! its size.

use super::{each, escape};
use crate::report::outline::{Axis, Chart, Series, Style, Unit, date};
use crate::text::size;

const DAY: i64 = 86_400;
/// As many labels as fit under a chart on a phone.
const MAX_LABELS: i64 = 5;

pub fn figure(chart: &Chart) -> String {
    let frame = Frame::new(chart);
    let title = escape(&chart.title);
    let legend = each(&chart.series, |series| format!("<li class=\"{}\">{}</li>", class(series.style), series.name));
    let shapes =
        each(&chart.series, |series| format!("<path class=\"{}\" d=\"{}\"/>", class(series.style), frame.path(series)));
    format!(
        "<figure class=\"card\"><h3>{title}</h3><ul class=\"legend\">{legend}</ul>\
         <div class=\"plot\"><svg role=\"img\" aria-label=\"{title}\">{}{}\
         <svg viewBox=\"0 0 100 100\" preserveAspectRatio=\"none\">{shapes}</svg>{}{}</svg></div></figure>\n",
        frame.value_labels(),
        frame.axis_labels(),
        each(&chart.series, |series| frame.dots(series)),
        frame.tooltips(),
    )
}

fn class(style: Style) -> &'static str {
    match style {
        Style::Whole => "bars whole",
        Style::Part => "bars part",
        Style::Main => "main",
        Style::Other(index) => ["first", "second", "third"][index % 3],
        Style::Bound => "bound",
        Style::Logged => "logged",
    }
}

/// A chart's scales.
struct Frame<'a> {
    chart: &'a Chart,
    /// Every position that has a value, in order.
    positions: Vec<f64>,
    /// The value between grid lines, and their number above zero.
    step: f64,
    steps: u32,
}

impl<'a> Frame<'a> {
    fn new(chart: &'a Chart) -> Self {
        let points = || chart.series.iter().flat_map(|series| &series.points);
        let mut positions: Vec<f64> = points().map(|point| point.0).collect();
        positions.sort_by(f64::total_cmp);
        positions.dedup();
        let highest = points().map(|point| point.1).fold(if chart.unit == Unit::Ratio { 0.04 } else { 4.0 }, f64::max);
        let step = round_step(highest / 5.0, chart.unit);
        Self { chart, positions, step, steps: (highest / step).ceil() as u32 }
    }

    fn range(&self) -> (f64, f64) {
        (self.positions.first().copied().unwrap_or(1.0), self.positions.last().copied().unwrap_or(1.0))
    }

    fn x(&self, position: f64) -> f64 {
        let (first, last) = self.range();
        match self.chart.axis {
            Axis::Time(width) => 100.0 * (position - first) / (last - first + width as f64),
            Axis::Capacity(_) if first == last => 50.0,
            Axis::Capacity(_) => 100.0 * (position / first).ln() / (last / first).ln(),
        }
    }

    fn y(&self, value: f64) -> f64 {
        100.0 - 100.0 * value / (self.step * f64::from(self.steps))
    }

    /// The width of an interval of time.
    fn slot(&self) -> f64 {
        match self.chart.axis {
            Axis::Time(width) => self.x(self.range().0 + width as f64),
            Axis::Capacity(_) => 0.0,
        }
    }

    fn path(&self, series: &Series) -> String {
        let slot = self.slot();
        // Narrow bars touch, since gaps of under a pixel only make stripes.
        let bar = if slot > 1.5 { 0.85 * slot } else { slot };
        let mut previous = None;
        each(&series.points, |&(position, value)| {
            let (x, y) = (self.x(position), self.y(value));
            if matches!(series.style, Style::Whole | Style::Part) {
                return format!("M{x:.2} 100V{y:.1}H{:.2}V100z", x + bar);
            }
            // A line breaks where there were no requests; `h0` leaves a dot where it has one point.
            let is_joined = previous.replace(x).is_some_and(|previous| slot == 0.0 || x - previous < 1.5 * slot);
            let point = format!("{:.2} {y:.1}", x + slot / 2.0);
            if is_joined { format!("L{point}") } else { format!("M{point}h0") }
        })
    }

    fn dots(&self, series: &Series) -> String {
        let has_dots = self.slot() == 0.0 && matches!(series.style, Style::Main | Style::Other(_));
        each(series.points.iter().filter(|_| has_dots), |&(position, value)| {
            format!(
                "<circle class=\"{}\" cx=\"{:.1}%\" cy=\"{:.1}%\" r=\"2.5\"/>",
                class(series.style),
                self.x(position),
                self.y(value)
            )
        })
    }

    fn value_labels(&self) -> String {
        each((0..=self.steps).map(|line| f64::from(line) * self.step), |value| {
            let label = match self.chart.unit {
                _ if value == 0.0 => "0".into(),
                Unit::Count if self.step >= 1e6 => format!("{}M", value / 1e6),
                Unit::Count if self.step >= 1e3 => format!("{}k", value / 1e3),
                unit => unit.format(value).replace(".0", ""),
            };
            let y = self.y(value);
            format!(
                "<line x2=\"100%\" y1=\"{y:.1}%\" y2=\"{y:.1}%\"/><text class=\"value\" x=\"-7\" y=\"{y:.1}%\" dy=\"4\">{label}</text>"
            )
        })
    }

    fn axis_labels(&self) -> String {
        let (first, last) = self.range();
        let label = |(position, text): (f64, String)| {
            format!("<text x=\"{:.1}%\" y=\"100%\" dy=\"19\">{text}</text>", self.x(position))
        };
        match self.chart.axis {
            Axis::Time(width) => each(time_labels(first as i64, last as i64 + width), label),
            Axis::Capacity(today) => {
                let (low, high) = (first.log2().ceil() as u32, last.log2().floor() as u32);
                let powers =
                    (low..=high).step_by((high.saturating_sub(low) as usize).div_ceil(MAX_LABELS as usize - 1).max(1));
                let x = self.x(today as f64);
                each(powers.map(|power| (2f64.powi(power as i32), size(1 << power))), label)
                    + &format!("<line class=\"today\" x1=\"{x:.1}%\" x2=\"{x:.1}%\" y2=\"100%\"/>")
                    + &format!("<text x=\"{x:.1}%\" dy=\"-6\">{}</text>", size(today))
            }
        }
    }

    /// A band over each position that gives its values under the pointer.
    fn tooltips(&self) -> String {
        let width = if self.slot() > 0.0 { self.slot() } else { 6.0 };
        each(&self.positions, |&position| {
            let (x, name) = match self.chart.axis {
                Axis::Time(_) => (self.x(position), date(position as i64, "%-d %b %Y %H:%M:%S")),
                Axis::Capacity(_) => (self.x(position) - width / 2.0, size(position as u64)),
            };
            let values = each(&self.chart.series, |series| {
                let point = series.points.iter().find(|point| point.0 == position);
                each(point, |point| format!("\n{}: {}", series.name, self.chart.unit.format(point.1)))
            });
            format!("<rect x=\"{x:.2}%\" width=\"{width:.2}%\" height=\"100%\"><title>{name}{values}</title></rect>")
        })
    }
}

/// The least round number that is at least `rough`.
fn round_step(rough: f64, unit: Unit) -> f64 {
    let scale = if unit == Unit::Bytes { 1024f64.powf(rough.log(1024.0).floor().max(0.0)) } else { 1.0 };
    let power = 10f64.powf((rough / scale).log10().floor());
    let round = [1.0, 2.0, 5.0].map(|digit| digit * power).into_iter().find(|round| round * scale >= rough);
    match round.unwrap_or(10.0 * power) {
        1000.0 if unit == Unit::Bytes => 1024.0 * scale,
        round => round * scale,
    }
}

fn time_labels(first: i64, last: i64) -> Vec<(f64, String)> {
    let within_a_day = [1, 5, 15, 30, 60, 300, 900, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600].into_iter();
    let days = [1, 2, 7, 14, 28, 56, 112].into_iter().chain((0..10).map(|doublings| 365 << doublings));
    let step = within_a_day
        .chain(days.map(|days| days * DAY))
        .find(|step| (last - first) / step < MAX_LABELS)
        .unwrap_or(last - first);
    let label = |time: i64| {
        let pattern = match step {
            ..60 => "%H:%M:%S",
            60..DAY if time % DAY != 0 => "%H:%M",
            _ if step < 56 * DAY => "%-d %b",
            _ => "%b %Y",
        };
        (time as f64, date(time, pattern))
    };
    (first + (-first).rem_euclid(step)..=last).step_by(step as usize).map(label).collect()
}
