//! What could be.

use super::{Axis, Block, Chart, Prominence, Series, Style, Table, Unit};
use crate::config::Mode;
use crate::model::Quality;
use crate::report::Report;
use crate::report::learning::Learning;
use crate::report::survey::Traffic;
use crate::report::what_if::{CapacitySource, INKLING, Point, Ratios, Score, WhatIf};
use crate::sim::Plan;
use crate::text::{count, percent, size};

const POLICIES: [(&str, &str, Style); 4] = [
    ("lru", "LRU", Style::Other(0)),
    ("gdsf", "GDSF", Style::Other(1)),
    ("lfuda", "LFUDA", Style::Other(2)),
    (INKLING, "Inkling", Style::Main),
];

type Measure = (&'static str, fn(Ratios) -> f64);

const MEASURES: [Measure; 2] =
    [("Hit ratio", |ratios| ratios.hit_ratio), ("Byte hit ratio", |ratios| ratios.byte_hit_ratio)];

pub fn blocks(report: &Report) -> Vec<Block> {
    let Some(what_if) = &report.what_if else { return Vec::new() };
    let logged = report.history.cacheable_traffic();
    let mut blocks = Vec::from(MEASURES.map(|measure| Block::Chart(curves(what_if, measure))));
    blocks.extend(MEASURES.map(|measure| Block::Table(curve_table(what_if, measure))));
    blocks.push(Block::Text(method(what_if)));
    blocks.push(Block::Table(writes(what_if, logged)));
    blocks.extend(report.model.iter().flat_map(model));
    blocks
}

fn method(what_if: &WhatIf) -> String {
    let capacity = size(what_if.capacity_bytes);
    let mut text = format!(
        "Simulated, as shares of the cacheable traffic after the first {:.0}% has warmed the cache. Inkling learns from \
         nothing as it goes. The bound knows the future, and no policy can pass it. ",
        100.0 * Plan::DEFAULT_WARMUP
    );
    text += &match what_if.capacity_source {
        CapacitySource::Given => format!("Your cache holds {capacity}."),
        CapacitySource::Estimated => {
            format!("The logged hit ratio is nearest that of a {capacity} cache; --capacity gives the real size.")
        }
        CapacitySource::Assumed => {
            format!("The log shows no hits, so {capacity} stands for your cache; --capacity gives the real size.")
        }
    };
    if what_if.mode == Mode::Admit {
        text += " Purging cannot help this Squid, so Inkling's figures are those of admission alone.";
    }
    if what_if.never_hit_ratio > 0.0 {
        let share = percent(what_if.never_hit_ratio);
        text += &format!(" {share} of requests are for URLs that the log shows can never hit, and count as misses.");
    }
    if what_if.sampled_one_in > 1 {
        text += &format!(
            " One URL in {} was sampled, and more of the hot and large ones, so hit ratios are within ±{:.1} points and byte hit ratios within \
             ±{:.1} (95% margins).",
            count(what_if.sampled_one_in),
            100.0 * what_if.today.error.hit_ratio,
            100.0 * what_if.today.error.byte_hit_ratio
        );
    }
    text + " Expiry that the log does not show makes real figures lower."
}

fn curves(what_if: &WhatIf, (title, measure): Measure) -> Chart {
    let series = |name, style, ratios: &dyn Fn(&Point) -> Ratios| {
        let points = what_if.points.iter().map(|point| (point.capacity_bytes as f64, measure(ratios(point))));
        Series { name, style, points: points.collect() }
    };
    let mut all =
        Vec::from(POLICIES.map(|(policy, name, style)| series(name, style, &|point| point.score(policy).ratios)));
    all.push(series("Offline bound", Style::Bound, &|point| point.offline_bound));
    all.extend((what_if.logged.hit_ratio > 0.0).then(|| series("As logged", Style::Logged, &|_| what_if.logged)));
    Chart {
        title: format!("{title} by cache size"),
        axis: Axis::Capacity(what_if.capacity_bytes),
        unit: Unit::Ratio,
        series: all,
    }
}

fn curve_table(what_if: &WhatIf, (title, measure): Measure) -> Table {
    let is_sampled = what_if.sampled_one_in > 1;
    let row = |point: &Point| {
        let ratios = POLICIES.iter().map(|(policy, ..)| point.score(policy).ratios).chain([point.offline_bound]);
        let error = is_sampled.then(|| percent(measure(point.error)));
        [size(point.capacity_bytes)].into_iter().chain(ratios.map(measure).map(percent)).chain(error).collect()
    };
    let names = POLICIES.map(|(_, name, _)| name);
    Table {
        title: format!("{title} by cache size, in numbers"),
        header: ["Cache"].into_iter().chain(names).chain(["Bound"]).chain(is_sampled.then_some("Margin")).collect(),
        rows: what_if.points.iter().map(row).collect(),
        bars: Vec::new(),
        prominence: Prominence::Folded,
    }
}

fn writes(what_if: &WhatIf, logged: Traffic) -> Table {
    let scores = POLICIES.map(|(policy, name, _)| (name, what_if.today.score(policy)));
    let bytes = |share: f64| size((share * logged.bytes as f64) as u64);
    let row = |(name, score): &(&str, Score)| {
        let Ratios { hit_ratio, byte_hit_ratio } = score.ratios;
        vec![
            name.to_string(),
            percent(hit_ratio),
            percent(byte_hit_ratio),
            bytes(score.written_ratio),
            bytes(score.unread_ratio),
        ]
    };
    Table {
        title: format!("At {}: bytes written, and those evicted without ever being read", size(what_if.capacity_bytes)),
        header: vec!["Policy", "Hits", "Byte hits", "Written", "Never read"],
        rows: scores.iter().map(row).collect(),
        bars: Vec::new(),
        prominence: Prominence::Wide,
    }
}

fn model(learning: &Learning) -> [Block; 2] {
    let (model, baseline) = (&learning.quality, &learning.baseline);
    let row = |name: &str, of: fn(&Quality) -> f64| {
        vec![name.into(), format!("{:.3}", of(model)), format!("{:.3}", of(baseline))]
    };
    let quality = Table {
        title: "The model, judged on later requests than it learned from".into(),
        header: vec!["Measure", "Model", "Count and recency"],
        rows: vec![
            row("AUC (0.5 is guessing, 1 is perfect)", |quality| quality.auc),
            row("Log loss (lower is better)", |quality| quality.log_loss),
            row("Calibration error (lower is better)", |quality| quality.calibration_error),
        ],
        bars: Vec::new(),
        prominence: Prominence::Half,
    };
    let drivers = &learning.drivers[..learning.drivers.len().min(5)];
    let drivers = Table {
        title: "What drives its predictions".into(),
        header: vec!["Input", "Share"],
        rows: drivers.iter().map(|driver| vec![driver.name.clone(), percent(driver.share)]).collect(),
        bars: drivers.iter().map(|driver| driver.share / drivers[0].share).collect(),
        prominence: Prominence::Half,
    };
    [quality, drivers].map(Block::Table)
}
