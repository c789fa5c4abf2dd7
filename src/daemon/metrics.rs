//! The status as Prometheus metrics. `docs/monitoring.md` lists them.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::shared::Shared;
use crate::cache::Cause;
use crate::config::Mode;
use crate::engine::Counters;

const MAX_SCRAPES: usize = 16;
const MAX_REQUEST: usize = 8 << 10;
const TIMEOUT: Duration = Duration::from_secs(5);

pub async fn bind(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address)
        .await
        .with_context(|| format!("cannot serve metrics on {address}; set `metrics` to a free port"))
}

pub async fn serve(listener: TcpListener, shared: Arc<Shared>) {
    let seats = Arc::new(Semaphore::new(MAX_SCRAPES));
    while let Ok(seat) = seats.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(TIMEOUT / 100).await;
            continue;
        };
        let shared = shared.clone();
        tokio::spawn(async move { (timeout(TIMEOUT, reply(stream, &shared)).await, seat) });
    }
}

async fn reply(mut stream: TcpStream, shared: &Shared) -> io::Result<()> {
    let mut input = Vec::new();
    let is_scrape = loop {
        let is_cut = stream.read_buf(&mut input).await? == 0 || input.len() > MAX_REQUEST;
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut request = httparse::Request::new(&mut headers);
        if is_cut || !request.parse(&input).is_ok_and(|parsed| parsed.is_partial()) {
            break request.method == Some("GET")
                && request.path.and_then(|path| path.split('?').next()) == Some("/metrics");
        }
    };
    let (status, body) =
        if is_scrape { ("200 OK", render(shared)) } else { ("404 Not Found", "Try GET /metrics\n".into()) };
    let headers = "Content-Type: text/plain; version=0.0.4\r\nConnection: close";
    stream
        .write_all(format!("HTTP/1.1 {status}\r\n{headers}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes())
        .await
}

#[derive(Default)]
struct Page(String);

impl Page {
    /// By Prometheus's convention, a name that ends in `_total` is a counter.
    fn labelled(&mut self, name: &str, help: &str, label: &str, values: &[(&str, f64)]) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.0 += &format!("# HELP inkling_{name} {help}\n# TYPE inkling_{name} {kind}\n");
        for (case, value) in values {
            let labels = if label.is_empty() { String::new() } else { format!("{{{label}=\"{case}\"}}") };
            self.0 += &format!("inkling_{name}{labels} {value}\n");
        }
    }

    fn counts(&mut self, name: &str, help: &str, label: &str, counts: &[(&str, u64)]) {
        self.labelled(name, help, label, &counts.iter().map(|&(case, count)| (case, count as f64)).collect::<Vec<_>>());
    }

    fn count(&mut self, name: &str, help: &str, count: u64) {
        self.counts(name, help, "", &[("", count)]);
    }
}

fn render(shared: &Shared) -> String {
    let (status, steered) = (shared.status(), shared.engine().gain.since_start());
    let (Counters { log, verdicts, purges, shadow, .. }, mut page) = (status.counters, Page::default());
    let modes = [("observe", Mode::Observe), ("admit", Mode::Admit), ("steer", Mode::Steer)];
    page.counts(
        "mode",
        "1 for the mode in effect.",
        "mode",
        &modes.map(|(name, mode)| (name, (mode == status.mode).into())),
    );
    page.count("standing_aside", "1 while Squid's own policy does better.", status.falls_back.into());
    page.count("requests_total", "Requests read from the log.", log.requests);
    page.count("malformed_lines_total", "Log lines skipped.", log.malformed);
    let by_result = |hit: u64, all: u64| [("hit", hit), ("miss", all - hit)];
    page.counts(
        "cacheable_requests_total",
        "Cacheable requests, as logged.",
        "result",
        &by_result(log.hits, log.cacheable),
    );
    page.counts("cacheable_bytes_total", "Their bytes.", "result", &by_result(log.hit_bytes, log.bytes));
    page.count("log_lag_bytes", "Log not yet read by the engine.", log.lag_bytes);
    page.count("database_lag_bytes", "Log not yet in the database.", status.database.lag_bytes);
    page.count("database_fault", "1 while the database cannot be written.", status.database.fault.is_some().into());
    let answers = [("admitted", verdicts.admitted), ("limited", verdicts.limited), ("refused", verdicts.refused)];
    page.counts("verdicts_total", "Answers to Squid.", "verdict", &answers);
    let checks = [("obeyed", verdicts.obeyed), ("disobeyed", verdicts.disobeyed)];
    page.counts("refusals_checked_total", "Refused objects that were requested again.", "outcome", &checks);
    let outcomes = [("removed", purges.removed), ("absent", purges.absent), ("refused", purges.refused)];
    page.counts("purges_total", "Purges that Squid answered.", "outcome", &outcomes);
    page.count("purges_pending", "Victims waiting to be purged.", purges.pending);
    page.count("tracked_urls", "URLs whose history is in memory.", status.tracked_urls as u64);
    page.count("held_objects", "Objects that Squid is believed to hold.", status.held_objects as u64);
    page.count("held_bytes", "Their space.", status.held_bytes);
    page.count("capacity_bytes", "The size of Squid's store; 0 if unknown.", status.capacity_bytes.unwrap_or(0));
    page.count(
        "model_version",
        "The model in use; 0 if none is saved.",
        status.model.and_then(|model| model.version).unwrap_or(0) as u64,
    );
    page.count(
        "squid_used_bytes",
        "How full the cache manager says the store is.",
        status.squid_used_bytes.unwrap_or(0),
    );
    let expected = shadow.checked - shadow.unexpected_hits - shadow.unexpected_misses;
    let results = [("expected", expected), ("hit", shadow.unexpected_hits), ("miss", shadow.unexpected_misses)];
    page.counts(
        "shadow_checks_total",
        "Results that the shadow expected, and hits and misses that it did not.",
        "result",
        &results,
    );
    page.count("steered_requests_total", "All requests while Inkling admitted or steered.", steered.requests);
    page.count("steered_bytes_total", "Their bytes.", steered.bytes);
    page.count("spared_fetches_total", "Hits that a stock Squid would have had to fetch.", steered.spared_fetches);
    page.count("spared_bytes_total", "Their bytes at the origin.", steered.spared_bytes);
    page.count("mistakes_total", "Fetches that a stock Squid would have been spared.", steered.mistakes);
    page.count("mistake_bytes_total", "Their bytes at the origin.", steered.mistake_bytes);
    let (names, misses) = (Cause::ALL.map(Cause::name), shared.engine().misses);
    let by_cause = |unit: usize| -> Vec<(&str, u64)> {
        names.iter().zip(misses).map(|(name, counts)| (&**name, counts[unit])).collect()
    };
    page.counts("misses_total", "Misses, by their cause.", "cause", &by_cause(0));
    page.counts("miss_bytes_total", "What the origin sent for them.", "cause", &by_cause(1));
    let saved = status.gain.saved;
    let ratios = [("hits", saved.hit_ratio), ("bytes", saved.byte_hit_ratio)];
    page.labelled("saved_ratio", "The measured gain over the last 30 days.", "of", &ratios);
    let errors = [("hits", saved.error.hit_ratio), ("bytes", saved.error.byte_hit_ratio)];
    page.labelled("saved_ratio_error", "Its margin of error.", "of", &errors);
    if let Some(shadows) = status.gain.estimated {
        let hits = [("stock", shadows.stock.hit_ratio), ("inkling", shadows.inkling.hit_ratio)];
        page.labelled("estimated_hit_ratio", "The hit ratio of each shadow.", "twin", &hits);
        let bytes = [("stock", shadows.stock.byte_hit_ratio), ("inkling", shadows.inkling.byte_hit_ratio)];
        page.labelled("estimated_byte_hit_ratio", "The byte hit ratio of each shadow.", "twin", &bytes);
    }
    page.0
}
