//! What happened.

use super::{Axis, Block, Chart, Prominence, Series, Style, Table, Unit};
use crate::report::survey::{History, Interval, Named, Traffic};
use crate::text::{count, percent, ratio, size};

const MAX_ROWS: usize = 12;

pub fn figures(history: &History) -> Vec<(&'static str, String)> {
    let total = history.total.served();
    let if_logged = |value: f64| if history.has_result_codes { percent(value) } else { "not logged".into() };
    let miss_ms = history.service_times.miss_median_ms.filter(|_| has_service_times(history));
    vec![
        ("Requests served", count(total.requests)),
        ("Traffic", size(total.bytes)),
        ("Hit ratio", if_logged(total.hit_ratio())),
        ("Byte hit ratio", if_logged(total.byte_hit_ratio())),
        ("Cacheable requests", percent(ratio(history.cacheable, total.requests))),
        ("Median miss", miss_ms.map_or_else(|| "not logged".into(), |ms| Unit::Milliseconds.format(ms.into()))),
    ]
}

fn has_service_times(history: &History) -> bool {
    history.service_times.miss_p95_ms.is_some_and(|ms| ms > 0)
}

pub fn blocks(history: &History) -> Vec<Block> {
    let reach: Vec<Named> =
        history.reach.iter().map(|share| Named { name: share.name.label().into(), traffic: share.traffic }).collect();
    let (by_requests, by_bytes): (Measure, Measure) = (|traffic| traffic.requests, |traffic| traffic.bytes);
    let tables = [
        ("What a cache can reach", "Kind", &reach, by_requests, Prominence::Wide),
        ("Result codes", "Result", &history.results, by_requests, Prominence::Half),
        ("Status codes", "Status", &history.statuses, by_requests, Prominence::Half),
        ("Hosts by requests", "Host", &history.hosts_by_requests, by_requests, Prominence::Half),
        ("Hosts by bytes", "Host", &history.hosts_by_bytes, by_bytes, Prominence::Half),
        ("Content types by bytes", "Type", &history.types, by_bytes, Prominence::Half),
        ("Reply sizes", "Size", &history.sizes, by_requests, Prominence::Half),
        ("URLs by requests", "URL", &history.urls_by_requests, by_requests, Prominence::Wide),
        ("URLs by bytes", "URL", &history.urls_by_bytes, by_bytes, Prominence::Wide),
    ];
    let has_names = |rows: &[Named]| rows.iter().any(|row| !row.name.is_empty());
    let tables =
        tables.into_iter().filter(|table| has_names(table.2)).map(|(title, first, rows, measure, prominence)| {
            let rows = &rows[..rows.len().min(MAX_ROWS)];
            let most = rows.iter().map(|row| measure(&row.traffic)).max().unwrap_or(0);
            let cells = |Named { name, traffic }: &Named| {
                let name = if name.is_empty() { "(none)".into() } else { name.clone() };
                let share = percent(ratio(measure(traffic), measure(&history.total)));
                let hits = if history.has_result_codes { percent(traffic.hit_ratio()) } else { "-".into() };
                vec![name, share, count(traffic.requests), size(traffic.bytes), hits]
            };
            Block::Table(Table {
                title: title.into(),
                header: vec![first, "Share", "Requests", "Bytes", "Hits"],
                rows: rows.iter().map(cells).collect(),
                bars: rows.iter().map(|row| ratio(measure(&row.traffic), most)).collect(),
                prominence,
            })
        });
    let caveat =
        "There were too many hosts or URLs to keep them all, so the counts of single ones may be a little low.";
    let caveat = (!history.top_lists_are_exact).then(|| Block::Text(caveat.into()));
    let denied = (history.total.denied > 0).then(|| {
        let (challenges, denials) = (count(history.challenges), count(history.denials));
        Block::Text(format!("Besides what it served, Squid sent {challenges} challenges for a password and {denials} denials. They count in no ratio or time."))
    });
    denied.into_iter().chain(charts(history).into_iter().map(Block::Chart)).chain(tables).chain(caveat).collect()
}

type Measure = fn(&Traffic) -> u64;

fn charts(history: &History) -> Vec<Chart> {
    let series = |name, style, value: fn(&Interval) -> Option<f64>| {
        let points = history.timeline.iter().filter_map(|interval| Some((interval.start as f64, value(interval)?)));
        Series { name, style, points: points.collect() }
    };
    let chart = |title: String, unit, mut series: Vec<Series>| {
        series.retain(|series| !series.points.is_empty() && (history.has_result_codes || series.style != Style::Part));
        Chart { title, axis: Axis::Time(history.interval_seconds), unit, series }
    };
    let each = interval_name(history.interval_seconds);
    let requests = vec![
        series("All", Style::Whole, |interval| Some(interval.traffic.served().requests as f64)),
        series("Hits", Style::Part, |interval| Some(interval.traffic.hits as f64)),
    ];
    let bytes = vec![
        series("All", Style::Whole, |interval| Some(interval.traffic.served().bytes as f64)),
        series("Hits", Style::Part, |interval| Some(interval.traffic.hit_bytes as f64)),
    ];
    let ratios = vec![
        series("Requests", Style::Main, |interval| Some(interval.traffic.hit_ratio())),
        series("Bytes", Style::Other(1), |interval| Some(interval.traffic.byte_hit_ratio())),
    ];
    let times = vec![
        series("Median hit", Style::Main, |interval| interval.service_times.hit_median_ms.map(f64::from)),
        series("Median miss", Style::Other(1), |interval| interval.service_times.miss_median_ms.map(f64::from)),
        series("95% of misses", Style::Other(2), |interval| interval.service_times.miss_p95_ms.map(f64::from)),
    ];
    let mut charts = vec![
        chart(format!("Requests {each}"), Unit::Count, requests),
        chart(format!("Bytes {each}"), Unit::Bytes, bytes),
    ];
    charts.extend((history.total.hits > 0).then(|| chart("Hit ratios".into(), Unit::Ratio, ratios)));
    charts.extend(has_service_times(history).then(|| chart("Service times".into(), Unit::Milliseconds, times)));
    charts
}

fn interval_name(seconds: i64) -> String {
    let units = [(86_400, "day"), (3600, "hour"), (60, "minute")];
    match units.into_iter().find(|(length, _)| seconds >= *length).unwrap_or((1, "second")) {
        (length, unit) if seconds == length => format!("per {unit}"),
        (length, unit) => format!("per {} {unit}s", seconds / length),
    }
}
