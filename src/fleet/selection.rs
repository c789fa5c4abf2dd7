//! The requests that a command asks for, and samples of them in time order.

use anyhow::{Result, bail, ensure};

use super::rows::{hour_of, literal};
use super::{Fleet, requests};
use crate::features::{Access, Weight};
use crate::sim::Trace;
use crate::store::fleet::Record;
use crate::text::{closest, printable};

/// What ClickHouse sorts for one query, unless a single hour has more.
const PAGE: u64 = 500_000;
const MAX_HALVINGS: u8 = 20;

#[derive(Clone, Debug, Default)]
pub struct Scope {
    /// All, if there are none.
    pub proxies: Vec<String>,
    /// Counting back from the newest request.
    pub days: Option<u32>,
    /// The most requests to read.
    pub max_requests: Option<u64>,
}

pub struct Selection {
    pub fleet: Fleet,
    /// Those that have requests, by name.
    pub proxies: Vec<String>,
    pub(super) max_requests: Option<u64>,
    /// The first hour, and the time of the last request, so that those that come meanwhile change little.
    first_hour: u32,
    last_ms: i64,
    is_all: bool,
}

/// Which of a proxy's requests to read.
#[derive(Clone, Copy)]
pub enum Part {
    /// Those of one URL in two to this power. Every proxy has the same URLs in its sample.
    Sample(u8),
    /// About so many cacheable ones.
    Latest(u64),
}

impl Selection {
    /// About 200 MB as a trace, which is also the most that the report keeps.
    const DEFAULT_MAX_REQUESTS: u64 = 3_000_000;

    pub fn new(fleet: Fleet, scope: &Scope) -> Result<Self> {
        fleet.check()?;
        let sql = format!("SELECT proxy, max(time_ms) FROM {} GROUP BY proxy ORDER BY proxy", fleet.table("requests"));
        let mut known: Vec<(String, i64)> = fleet.collect(&sql, |row| Ok((row.text()?, row.get()?)))?;
        ensure!(!known.is_empty(), "{} has no requests yet; send some with `inkling fleet push`", fleet.url());
        if let Some(unknown) = scope.proxies.iter().find(|name| known.iter().all(|known| known.0 != **name)) {
            let names = || known.iter().map(|known| known.0.as_str());
            let hint = closest(unknown, names()).map_or_else(
                || format!("it has {}", names().take(20).collect::<Vec<_>>().join(", ")),
                |name| format!("did you mean `{name}`?"),
            );
            bail!("the fleet has no proxy `{}`; {}", printable(unknown), printable(&hint));
        }
        let is_all = scope.proxies.is_empty();
        known.retain(|known| is_all || scope.proxies.contains(&known.0));
        let last_ms = known.iter().map(|known| known.1).max().unwrap_or(0);
        let first_hour = scope.days.map_or(0, |days| hour_of(last_ms - i64::from(days) * 86_400_000));
        let proxies = known.into_iter().filter(|known| hour_of(known.1) >= first_hour).map(|known| known.0).collect();
        Ok(Self { fleet, proxies, max_requests: scope.max_requests, first_hour, last_ms, is_all })
    }

    /// For any table with `proxy` and `hour`: the rows of one proxy, or of all that are selected.
    pub(super) fn condition(&self, proxy: Option<&str>) -> String {
        let names = match proxy {
            Some(proxy) => format!(" AND proxy = {}", literal(proxy)),
            None if self.is_all => String::new(),
            None => {
                let names: Vec<String> = self.proxies.iter().map(|name| literal(name)).collect();
                format!(" AND proxy IN ({})", names.join(", "))
            }
        };
        format!("hour >= toDateTime({}){names}", self.first_hour)
    }

    /// `FROM` and `WHERE`, with each request once.
    pub(super) fn requests(&self, proxy: Option<&str>, halvings: u8) -> String {
        let sample = if halvings == 0 { String::new() } else { format!(" SAMPLE 1/{}", 1u64 << halvings) };
        let (table, condition) = (self.fleet.table("requests"), self.condition(proxy));
        format!("FROM {table} FINAL{sample} WHERE {condition} AND time_ms <= {}", self.last_ms)
    }

    /// How often the URLs must be halved for their requests to be few enough.
    pub(super) fn halvings(&self) -> Result<u8> {
        let (most, mut halvings) = (self.max_requests.unwrap_or(Self::DEFAULT_MAX_REQUESTS), 0);
        while halvings < MAX_HALVINGS {
            let sql = format!("SELECT count() {}", self.requests(None, halvings));
            let requests: u64 = self.fleet.collect(&sql, |row| row.get())?.pop().unwrap_or(0);
            if requests <= most {
                break;
            }
            halvings = MAX_HALVINGS.min(halvings + requests.div_ceil(most).next_power_of_two().ilog2() as u8);
        }
        Ok(halvings)
    }

    /// For each proxy, its sample of cacheable requests. `takes_cut_queries` adds those whose query is cut.
    pub fn traces(&self, takes_cut_queries: bool) -> Result<Vec<Trace>> {
        let halvings = self.halvings()?;
        if halvings > 0 {
            tracing::warn!("the figures are estimates from one URL in {}; --sample allows more", 1u64 << halvings);
        }
        let trace = |proxy: &String| {
            let mut accesses = Vec::new();
            self.replay(proxy, Part::Sample(halvings), |record| {
                let (request, access) = record.replay();
                let cut = || Access::of_cut_query(&request).map(|cut| Access { client: record.client, ..cut });
                let access = access.or_else(|| takes_cut_queries.then(cut).flatten());
                accesses.extend(access.map(|access| Access { weight: Weight { halvings, is_extra: false }, ..access }));
            })?;
            Ok(Trace::new(accesses))
        };
        self.proxies.iter().map(trace).collect()
    }

    /// Hands over a part of one proxy's requests, in time order.
    pub(super) fn replay(&self, proxy: &str, part: Part, mut each: impl FnMut(&Record<'_>)) -> Result<()> {
        let source = match part {
            Part::Sample(halvings) => self.requests(Some(proxy), halvings),
            Part::Latest(_) => self.requests(Some(proxy), 0) + " AND reach = 'cacheable'",
        };
        let sql = format!("SELECT hour, count() {source} GROUP BY hour ORDER BY hour");
        let hours: Vec<(u32, u64)> = self.fleet.collect(&sql, |row| Ok((row.get()?, row.get()?)))?;
        let all: u64 = hours.iter().map(|hour| hour.1).sum();
        let mut skipped = if let Part::Latest(count) = part { all.saturating_sub(count) } else { 0 };
        let mut texts = Default::default();
        for (first, last, requests) in pages(&hours) {
            if skipped < requests {
                let sql = format!(
                    "SELECT {} {source} AND hour >= toDateTime({first}) AND hour <= toDateTime({last})
                     ORDER BY time_ms, sequence LIMIT {skipped}, {}",
                    requests::READ,
                    requests - skipped,
                );
                self.fleet.select(&sql, |row| requests::read(row, &mut texts).map(|record| each(&record)))?;
            }
            skipped = skipped.saturating_sub(requests);
        }
        Ok(())
    }
}

/// Runs of hours: the first, the last, and their requests.
fn pages(hours: &[(u32, u64)]) -> Vec<(u32, u32, u64)> {
    let mut pages: Vec<(u32, u32, u64)> = Vec::new();
    for &(hour, requests) in hours {
        match pages.last_mut() {
            Some(page) if page.2 + requests <= PAGE => (page.1, page.2) = (hour, page.2 + requests),
            _ => pages.push((hour, hour, requests)),
        }
    }
    pages
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_has_whole_hours() {
        let hours = [(1, PAGE / 2), (2, PAGE / 2), (3, 1), (5, 2 * PAGE), (6, 1)];
        assert_eq!(pages(&hours), [(1, 2, PAGE), (3, 3, 1), (5, 5, 2 * PAGE), (6, 6, 1)]);
    }
}
