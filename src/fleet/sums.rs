//! What happened, added up by ClickHouse. Each query groups the requests that the survey would count alike.

use std::collections::BTreeMap;

use anyhow::{Context, Result};

use super::Selection;
use super::client::Results;
use crate::log::Request;
use crate::report::fleet::ProxyTraffic;
use crate::report::{Class, History, Ranking, Reach, Times, Totals, Traffic};
use crate::text::ratio;

/// The hottest and the largest so many URLs tell how far a sample of URLs can be off.
const HEAVY_URLS: usize = 1000;
const TRAFFIC: &str = "count(), sum(bytes), sum(hit), sumIf(bytes, hit)";
const HAS_URL: &str = "reach != 'denied' AND reach != 'tunnel'";
/// As in `Totals::add` and `Durations::count`. The half keeps a power of two clear of rounding.
const SIZE_CLASS: &str = "toUInt8(log2(bitOr(greatest(toInt64(bytes) - 1, 0), 256) + 0.5) / 2)";
const TIME_SHIFT: &str = "toUInt8(toUInt8(log2(bitOr(elapsed_ms, 16) + 0.5)) - 4)";

pub struct Sums {
    pub history: History,
    pub hosts: Ranking,
    pub proxies: BTreeMap<String, ProxyTraffic>,
    /// As in `Thinning`.
    pub concentration: [f64; 2],
}

impl Selection {
    pub(super) fn sums(&self) -> Result<Sums> {
        let mut totals = Totals::default();
        let proxies = self.add_classes(&mut totals)?;
        self.add_timeline(&mut totals)?;
        totals.hosts = self.hosts()?;
        let (urls, heaviest) = self.urls()?;
        let history = totals.history(&urls);
        let all = history.cacheable_traffic();
        let concentration = [concentration(&heaviest[0], all.requests), concentration(&heaviest[1], all.bytes)];
        Ok(Sums { history, hosts: totals.hosts, proxies, concentration })
    }

    fn add_classes(&self, totals: &mut Totals) -> Result<BTreeMap<String, ProxyTraffic>> {
        let keys = "proxy, result, content_type, status, reach, hit, has_headers";
        let sql = format!(
            "SELECT {keys}, count(), sum(bytes), max(bytes), min(time_ms), max(time_ms) {} GROUP BY {keys}, {SIZE_CLASS}",
            self.requests(None, 0)
        );
        let mut proxies = BTreeMap::<String, ProxyTraffic>::new();
        self.fleet.select(&sql, |row| {
            let (proxy, result, content_type, status) = (row.text()?, &row.text()?, &row.text()?, row.get()?);
            let class = Class { reach: reach(row)?, is_hit: row.get()?, has_headers: row.get()?, is_timed: false };
            let traffic = class.traffic(row.get()?, row.get()?);
            let like = Request { result, content_type, status, bytes: row.get()?, ..Request::default() };
            totals.add(class, &like, traffic);
            let (first_ms, last_ms) = (row.get()?, row.get()?);
            [first_ms, last_ms].into_iter().for_each(|time_ms| totals.timeline.cover(time_ms));
            proxies.entry(proxy).or_default().add(class, &like, traffic, last_ms);
            Ok(())
        })?;
        Ok(proxies)
    }

    fn add_timeline(&self, totals: &mut Totals) -> Result<()> {
        let sql = format!(
            "SELECT reach, hit, timed, count(), sum(bytes), min(time_ms), min(elapsed_ms), sum(elapsed_ms) {}
             GROUP BY reach, hit, timed, intDiv(time_ms, {}), {TIME_SHIFT}, bitShiftRight(elapsed_ms, {TIME_SHIFT})",
            self.requests(None, 0),
            totals.timeline.width() * 1000,
        );
        self.fleet.select(&sql, |row| {
            let class = Class { reach: reach(row)?, is_hit: row.get()?, is_timed: row.get()?, has_headers: false };
            let (traffic, time_ms) = (class.traffic(row.get()?, row.get()?), row.get::<i64>()?);
            let times = Times { any_ms: row.get()?, count: traffic.requests, total_ms: row.get()? };
            totals.timeline.add_within(time_ms / 1000, traffic, class.is_timed.then_some(times));
            Ok(())
        })
    }

    /// All of them, or else those with the most requests and those with the most bytes.
    fn hosts(&self) -> Result<Ranking> {
        let mut hosts = Ranking::new(usize::MAX);
        for measure in ["count()", "sum(bytes)"] {
            let sql = format!(
                "SELECT host, {TRAFFIC} {} AND reach != 'denied' GROUP BY host ORDER BY {measure} DESC LIMIT {}",
                self.requests(None, 0),
                Totals::MAX_HOSTS
            );
            self.fleet.select(&sql, |row| add_once(&mut hosts, row))?;
            if hosts.entries.len() < Totals::MAX_HOSTS {
                break;
            }
        }
        Ok(hosts)
    }

    /// The URLs for the report's lists, and the requests and the bytes of the heaviest.
    fn urls(&self) -> Result<(Ranking, [Vec<u64>; 2])> {
        let source = format!("{} AND {HAS_URL}", self.requests(None, 0));
        let (mut keys, mut heaviest) = (vec![0], [Vec::new(), Vec::new()]);
        // Grouping every URL with its text would take many times the memory.
        for (measure, amounts) in ["count()", "sum(bytes)"].into_iter().zip(&mut heaviest) {
            let sql = format!(
                "SELECT url_key, {measure} {source} GROUP BY url_key
                 ORDER BY {measure} DESC, toUInt64(url_key) LIMIT {HEAVY_URLS}"
            );
            let top: Vec<(i64, u64)> = self.fleet.collect(&sql, |row| Ok((row.get()?, row.get()?)))?;
            keys.extend(top.iter().take(Totals::TOP).map(|url| url.0));
            amounts.extend(top.iter().map(|url| url.1));
        }
        let keys: Vec<String> = keys.iter().map(i64::to_string).collect();
        // A proxy that had forgotten the URL sent a path, and any real one sorts after that.
        let sql = format!("SELECT max(url), {TRAFFIC} {source} AND url_key IN ({}) GROUP BY url_key", keys.join(", "));
        let mut urls = Ranking::new(usize::MAX);
        self.fleet.select(&sql, |row| add_once(&mut urls, row))?;
        Ok((urls, heaviest))
    }
}

fn reach(row: &mut Results) -> Result<Reach> {
    Reach::ALL.get(usize::from(row.get::<u8>()?)).copied().context("it has an unknown `reach`")
}

/// Reads a name and `TRAFFIC`.
fn add_once(ranking: &mut Ranking, row: &mut Results) -> Result<()> {
    let (name, requests, bytes, hits, hit_bytes) = (row.text()?, row.get()?, row.get()?, row.get()?, row.get()?);
    if ranking.get(&name).is_none() {
        ranking.add(&name, Traffic { requests, bytes, hits, hit_bytes, ..Traffic::default() });
    }
    Ok(())
}

/// The sum of all URLs' squared shares, or a little more: none of the rest is heavier than the last of `heaviest`.
fn concentration(heaviest: &[u64], all: u64) -> f64 {
    let mut shares = heaviest.iter().map(|&amount| ratio(amount, all).min(1.0));
    let rest = (1.0 - shares.clone().sum::<f64>()).max(0.0);
    shares.clone().map(|share| share * share).sum::<f64>() + rest * shares.next_back().unwrap_or(0.0)
}
