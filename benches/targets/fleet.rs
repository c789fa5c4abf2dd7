//! Sending to a fleet, and reporting on one. ClickHouse runs on the same cores.

use std::fs::{self, File};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use inkling::internals::lab::clickhouse::{ClickHouse, Shape};
use serde_json::Value;

use crate::inputs::Inputs;
use crate::load::Traffic;
use crate::measure::{inkling, medians, peak_megabytes};
use crate::proxy;
use crate::score::Figure::{Bytes, Megabytes, PerSecond, Seconds};
use crate::score::Scores;
use crate::score::Target::{AtLeast, AtMost};

/// The proxies of the smaller and of the larger fleet. Each has the lines of the smaller log.
const PROXIES: [u64; 2] = [5, 50];

pub fn fleet(inputs: &Inputs, scores: &mut Scores) -> Result<()> {
    let squid = proxy::stock_rate(Traffic::UniqueMisses)?;
    let clickhouse = ClickHouse::start(&Shape::default())?;
    let [sent] = medians(3, |_| sending_rate(inputs, &clickhouse))?;
    scores.ratio(
        "Sending to a fleet, against one Squid worker on misses",
        PerSecond(sent),
        PerSecond(squid),
        AtLeast(100.0),
    );
    let disk = "SELECT sum(bytes_on_disk) / sum(rows) FROM system.parts WHERE active AND table = 'requests'";
    scores.alone("ClickHouse's disk for each request", Bytes(clickhouse.query(disk)?.parse()?), None);

    let (mut proxies, mut runs) = (1, Vec::new());
    for wanted in PROXIES {
        (proxies..wanted).try_for_each(|proxy| copy_proxy(&clickhouse, proxy))?;
        proxies = wanted;
        // Or the report would pay for merging what was only just inserted.
        clickhouse.query("OPTIMIZE TABLE inkling.requests FINAL")?;
        let run = inkling(&["report", "--json", "--fleet", &clickhouse.url()])?;
        let requests = serde_json::from_str::<Value>(&run.output)?["requests"].take();
        ensure!(requests == wanted * inputs.lines, "the report has {requests} requests");
        runs.push(run);
    }
    let what = "report --fleet on 50 times the lines";
    scores.ratio(&format!("{what}, against 5 times"), Seconds(runs[1].seconds), Seconds(runs[0].seconds), AtMost(12.0));
    scores.alone(&format!("{what}: memory"), Megabytes(runs[1].peak_megabytes), Some(Megabytes(1024.0)));
    scores.alone("report --fleet on 5 times the lines: memory", Megabytes(runs[0].peak_megabytes), None);
    let server = peak_megabytes(clickhouse.id().context("ClickHouse has stopped")?)?;
    scores.alone("ClickHouse's own memory meanwhile", Megabytes(server), None);
    Ok(())
}

/// Requests a second, from the start of a daemon with a full database until an empty fleet has them all.
fn sending_rate(inputs: &Inputs, clickhouse: &ClickHouse) -> Result<f64> {
    clickhouse.query("DROP DATABASE IF EXISTS inkling")?;
    let (db, log) = (inputs.fresh("fleet.db"), inputs.path("fleet.log"));
    fs::copy(inputs.trained()?, &db)?;
    File::create(&log)?;
    nix::unistd::sync();
    let started = Instant::now();
    let mut daemon = inputs.daemon(&db, &log, &format!("fleet = '{}'\nfleet_name = 'proxy-0'", clickhouse.url()))?;
    daemon.wait_until("all is sent", |status| status["fleet"]["sent_until"].is_number())?;
    let seconds = started.elapsed().as_secs_f64();
    let stored = clickhouse.query("SELECT count() FROM inkling.requests FINAL")?;
    ensure!(stored == inputs.lines.to_string(), "the fleet has {stored} requests");
    Ok(inputs.lines as f64 / seconds)
}

/// Another proxy with the first one's traffic. Half of its URLs are its own.
fn copy_proxy(clickhouse: &ClickHouse, proxy: u64) -> Result<()> {
    let same = "hour, time_ms, sequence, host, client, method, result, status, content_type, bytes, object_bytes, elapsed_ms, \
                fresh_seconds, reach, hit, timed, has_headers, whole, type_code, place, reply_traits";
    let sql = format!(
        "INSERT INTO inkling.requests (proxy, url_key, url, {same})
         SELECT 'proxy-{proxy}',
                if(url_key % 2 = 0, url_key, toInt64(cityHash64(url_key, {proxy}))),
                if(url_key % 2 = 0, url, concat(url, '.{proxy}')), {same}
         FROM inkling.requests WHERE proxy = 'proxy-0'"
    );
    clickhouse.query(&sql).map(drop)
}
