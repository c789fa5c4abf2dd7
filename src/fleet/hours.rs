//! The figures by the hour: traffic, the measured gain and the causes of misses.

use std::collections::BTreeMap;

use anyhow::Result;

use super::Fleet;
use super::rows::{Rows, hour_of};
use crate::cache::Cause;
use crate::store::fleet::Hour;
use crate::store::{GainHour, GainTotals, Store};

const TRAFFIC: &str = "requests, cacheable_requests, hits, bytes, cacheable_bytes, hit_bytes, elapsed_ms";
const GAIN: [&str; 8] = [
    "requests",
    "bytes",
    "spared_fetches",
    "spared_bytes",
    "mistakes",
    "mistake_bytes",
    "fetches_variance",
    "bytes_variance",
];

/// How many requests each hour had when it was last sent. In the fleet, the row with the most replaces the others.
#[derive(Default)]
pub struct HourlyFigures {
    traffic: BTreeMap<i64, u64>,
    gain: BTreeMap<GainHour, u64>,
}

impl HourlyFigures {
    /// Sends the hours that have changed.
    pub fn send(&mut self, fleet: &Fleet, proxy: &str, hours: &[Hour], store: &Store) -> Result<()> {
        let [mut traffic, mut gain, mut misses] = [(); 3].map(|()| Rows::default());
        for hour in hours {
            if self.traffic.insert(hour.start_ms, hour.requests()) != Some(hour.requests()) {
                traffic.text(proxy).put(hour_of(hour.start_ms));
                hour.totals.into_iter().for_each(|total| _ = traffic.put(total));
            }
        }
        let rows = if self.gain.is_empty() { u32::MAX } else { GainHour::LATEST_ROWS };
        for (hour, totals) in store.latest_gain(rows)?.hours {
            if self.gain.insert(hour, totals.requests) == Some(totals.requests) {
                continue;
            }
            gain.text(proxy).put(hour_of(hour.start_ms)).put(hour.is_steered).put(totals.requests).put(totals.bytes);
            gain.put(totals.spared_fetches).put(totals.spared_bytes).put(totals.mistakes).put(totals.mistake_bytes);
            gain.put(totals.fetches_variance).put(totals.bytes_variance);
            for (cause, [requests, bytes]) in Cause::ALL.into_iter().zip(totals.misses).filter(|miss| miss.1[0] > 0) {
                misses.text(proxy).put(hour_of(hour.start_ms)).put(hour.is_steered);
                misses.text(&cause.name()).put(requests).put(bytes);
            }
        }
        fleet.insert("hourly_totals", &format!("proxy, hour, {TRAFFIC}"), &traffic)?;
        fleet.insert("gain_totals", &format!("proxy, hour, steered, {}", GAIN.join(", ")), &gain)?;
        fleet.insert("miss_totals", "proxy, hour, steered, cause, requests, bytes", &misses)
    }
}

impl Fleet {
    /// The latest month of the gain, summed over the proxies that meet `condition`. Oldest first.
    pub(super) fn gain(&self, condition: &str) -> Result<Vec<(GainHour, GainTotals)>> {
        let sql = format!(
            "SELECT hour, steered, {} FROM {} FINAL WHERE {condition}
             GROUP BY hour, steered ORDER BY hour DESC, steered DESC LIMIT {}",
            GAIN.map(|column| format!("sum({column})")).join(", "),
            self.table("gain_totals"),
            GainHour::LATEST_ROWS,
        );
        let mut hours = self.collect(&sql, |row| {
            let hour = GainHour { start_ms: i64::from(row.get::<u32>()?) * 1000, is_steered: row.get()? };
            let totals = GainTotals {
                requests: row.get()?,
                bytes: row.get()?,
                spared_fetches: row.get()?,
                spared_bytes: row.get()?,
                mistakes: row.get()?,
                mistake_bytes: row.get()?,
                fetches_variance: row.get()?,
                bytes_variance: row.get()?,
                ..GainTotals::default()
            };
            Ok((hour, totals))
        })?;
        hours.reverse();
        Ok(hours)
    }
}
