//! How a URL is laid out in `url_features`. A field added to `History` is added here and in the schema.

use rusqlite::functions::Context;
use rusqlite::types::FromSql;
use rusqlite::{Connection, Result, Row};

use super::bulk::{self, Binder};
use super::clients::Clients;
use super::request_row::{pack, unpack};
use crate::features::{Access, ContentKind, History, Now, Place, UrlKey, Window};

/// The table's first columns, which are all that `read_history` needs.
macro_rules! history_columns {
    () => {
        "url_key, requests, window_requests, first_seen_ms, last_seen_ms, last_tick, last_gap_seconds, \
         last_gap_requests, previous_gap_requests, size_bytes, fetch_ms, \
         model_place, model_heat, model_clients, model_visit, fresh_seconds"
    };
}
macro_rules! columns {
    () => {
        concat!(history_columns!(), ", clients, hits, bytes, client_sketch, content_type, host, url")
    };
}
pub const HISTORY_COLUMNS: &str = history_columns!();
pub const COLUMNS: &str = columns!();

/// The `model_*` columns: fields that mean nothing to an administrator, two to a column.
fn model_columns(history: &History) -> [[u32; 2]; 4] {
    [
        [history.place.host, history.place.directory],
        history.heat.map(f32::to_bits),
        [history.client_changes, history.last_client],
        [history.seconds_spent.to_bits(), history.kind as u32 | u32::from(history.size_known) << 8],
    ]
}

/// A row's values, as a query's result or as a function's arguments.
pub trait Columns {
    fn get<T: FromSql>(&self, column: usize) -> Result<T>;
}

impl Columns for Row<'_> {
    fn get<T: FromSql>(&self, column: usize) -> Result<T> {
        Row::get(self, column)
    }
}

impl Columns for Context<'_> {
    fn get<T: FromSql>(&self, column: usize) -> Result<T> {
        Context::get(self, column)
    }
}

pub fn read_history(row: &impl Columns) -> Result<History> {
    let [[host, directory], heat, [client_changes, last_client], [seconds_spent, kind]] =
        [row.get(11)?, row.get(12)?, row.get(13)?, row.get(14)?].map(unpack);
    Ok(History {
        fresh_seconds: row.get(15)?,
        url: UrlKey(row.get(0)?),
        place: Place { host, directory },
        requests: row.get(1)?,
        window_requests: row.get(2)?,
        first_ms: row.get(3)?,
        last: Now { time_ms: row.get(4)?, tick: row.get::<i64>(5)? as u64 },
        gap_seconds: row.get::<Option<f32>>(6)?.unwrap_or(0.0),
        gaps: [row.get::<Option<u32>>(7)?.unwrap_or(0), row.get::<Option<u32>>(8)?.unwrap_or(0)],
        heat: heat.map(f32::from_bits),
        last_client,
        client_changes,
        seconds_spent: f32::from_bits(seconds_spent),
        size: row.get::<i64>(9)? as u64,
        size_known: kind >> 8 & 1 == 1,
        fetch_ms: row.get(10)?,
        kind: ContentKind::from_code(kind as u8),
    })
}

/// A row's numbers.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct UrlFigures {
    pub history: History,
    pub hits: u32,
    pub bytes: u64,
    /// `None` while all requests came from `history.last_client`, as most URLs' do.
    clients: Option<Box<Clients>>,
}

impl UrlFigures {
    pub(super) fn unseen(access: &Access) -> Self {
        Self { history: History::unseen(access.url, access.place), ..Self::default() }
    }

    pub fn clients(&self) -> u32 {
        self.clients.as_ref().map_or(1, |clients| clients.count())
    }

    /// The client that a search of the sketch reads first.
    pub(super) fn middle_client(&self) -> Option<u32> {
        self.clients.as_ref().map(|clients| clients.hashes()).and_then(|all| all.get(all.len() / 2).copied())
    }

    pub(super) fn record(&mut self, access: &Access, tick: u64, window: Window) {
        if self.history.requests > 0 {
            self.add_client(access.client);
        }
        self.history.record(access, tick, window);
        self.hits = self.hits.saturating_add(access.hit.into());
        self.bytes = self.bytes.saturating_add(access.sent).min(i64::MAX as u64);
    }

    /// Takes over the totals of `stored`, which include requests that retention has since deleted.
    pub(super) fn keep_totals_of(&mut self, stored: &Self) {
        self.history.requests = self.history.requests.max(stored.history.requests);
        self.history.first_ms = self.history.first_ms.min(stored.history.first_ms);
        (self.hits, self.bytes) = (self.hits.max(stored.hits), self.bytes.max(stored.bytes));
        if stored.history.size_known && !self.history.size_known {
            let History { size, size_known, kind, fetch_ms, .. } = stored.history;
            self.history = History { size, size_known, kind, fetch_ms, ..self.history };
        }
        self.history.fresh_seconds = self.history.fresh_seconds.or(stored.history.fresh_seconds);
        let only_client = [stored.history.last_client];
        for &client in stored.clients.as_ref().map_or(&only_client[..], |clients| clients.hashes()) {
            self.add_client(client);
        }
    }

    fn add_client(&mut self, client: u32) {
        let last = self.history.last_client;
        if client != last {
            self.clients.get_or_insert_with(|| Box::new(Clients::of(last))).insert(client);
        }
    }

    pub(super) fn bind(&self, row: &mut Binder<'_, '_>, [url, host, content_type]: [&str; 3]) -> Result<()> {
        let history = &self.history;
        let [last_gap, previous_gap] = history.gaps.map(|gap| (gap > 0).then_some(gap));
        row.push(history.url.0)?;
        row.push(history.requests)?;
        row.push(history.window_requests)?;
        row.push(history.first_ms)?;
        row.push(history.last.time_ms)?;
        row.push(history.last.tick as i64)?;
        // To the millisecond, or 0.3 would show as 0.300000011920929.
        row.push(last_gap.map(|_| (f64::from(history.gap_seconds) * 1000.0).round() / 1000.0))?;
        row.push(last_gap)?;
        row.push(previous_gap)?;
        row.push(history.size as i64)?;
        row.push(history.fetch_ms)?;
        model_columns(history).into_iter().try_for_each(|pair| row.push(pack(pair)))?;
        row.push(history.fresh_seconds)?;
        row.push(self.clients())?;
        row.push(self.hits)?;
        row.push(self.bytes as i64)?;
        row.push(self.clients.as_ref().map(|clients| clients.to_text()))?;
        row.push(content_type)?;
        row.push(host)?;
        row.push(url)
    }
}

/// A whole row.
#[derive(Clone, Debug, PartialEq)]
pub struct UrlRecord {
    pub url: String,
    pub content_type: String,
    pub figures: UrlFigures,
}

impl UrlRecord {
    /// Gives `each` those of the URLs that are stored.
    pub(super) fn load(db: &Connection, mut urls: Vec<i64>, mut each: impl FnMut(Self)) -> Result<()> {
        urls.sort_unstable();
        urls.dedup();
        bulk::look_up_urls(db, COLUMNS, &urls, |row| {
            let figures = UrlFigures {
                history: read_history(row)?,
                hits: row.get(17)?,
                bytes: row.get::<_, i64>(18)? as u64,
                clients: row.get_ref(19)?.as_bytes_or_null()?.map(|text| Box::new(Clients::from_text(text))),
            };
            each(Self { content_type: row.get(20)?, url: row.get(22)?, figures });
            Ok(())
        })
    }
}
