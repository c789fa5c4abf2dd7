//! Rows of `url_features`, changed in memory and written back in the table's order.

use anyhow::Result;
use rusqlite::{Connection, OptionalExtension};

use crate::features::{Access, KeyMap, UrlKey, Window};
use crate::store::request_row::RequestRow;
use crate::store::url_row::{self, UrlFigures};
use crate::store::{UrlRecord, bulk};

/// What a URL costs here besides its text: its entry, its place in the index, and its clients.
pub const BYTES_PER_URL: usize = size_of::<Entry>() + 48;

/// A piece of `UrlCache::text`.
#[derive(Clone, Copy, Default)]
struct Span {
    start: u32,
    length: u32,
}

struct Entry {
    figures: UrlFigures,
    url: Span,
    content_type: Span,
}

pub struct UrlCache {
    window: Window,
    entries: Vec<Entry>,
    index: KeyMap<UrlKey, u32>,
    text: String,
    /// Each client's latest request, which ends when its next begins.
    visits: KeyMap<u32, (UrlKey, i64)>,
    /// How many entries the table does not have yet.
    new_urls: i64,
}

impl UrlCache {
    pub fn new(window: Window) -> Self {
        let (index, visits) = Default::default();
        Self { window, entries: Vec::new(), index, text: String::new(), visits, new_urls: 0 }
    }

    pub fn is_over(&self, memory: usize) -> bool {
        let used = self.entries.len() * BYTES_PER_URL + self.text.len() + self.visits.len() * 48;
        used > memory || self.text.len() > u32::MAX as usize / 2
    }

    pub fn contains(&self, url: UrlKey) -> bool {
        self.index.contains_key(&url)
    }

    /// Loads the stored rows that these requests will change.
    pub fn fetch<'a>(&mut self, db: &Connection, requests: impl Iterator<Item = &'a Access>) -> Result<()> {
        let (mut urls, mut clients): (Vec<_>, Vec<_>) = requests.map(|access| (access.url, access.client)).unzip();
        clients.sort_unstable();
        clients.dedup();
        clients.retain(|client| !self.visits.contains_key(client));
        let mut last_visit = db.prepare_cached("SELECT url_key, time_ms FROM last_visits WHERE client = ?")?;
        for client in clients {
            if let Some((url, time_ms)) = last_visit.query_row([client as i32], |row| row.try_into()).optional()? {
                self.visits.insert(client, (UrlKey(url), time_ms));
                urls.push(UrlKey(url));
            }
        }
        urls.retain(|url| !self.contains(*url));
        urls.sort_unstable();
        urls.dedup();
        for url in urls {
            if let Some(UrlRecord { url, content_type, figures }) = UrlRecord::load(db, url)? {
                self.add(figures, &url, &content_type);
            }
        }
        Ok(())
    }

    /// Notes that the client has left the URL that it asked for before. Comes before `record`.
    pub fn end_visit(&mut self, access: &Access) {
        if let Some((url, time_ms)) = self.visits.insert(access.client, (access.url, access.time_ms))
            && let Some(&position) = self.index.get(&url)
        {
            self.entries[position as usize].figures.history.end_visit(time_ms, access.time_ms);
        }
    }

    pub fn record(&mut self, request: &RequestRow, url: &str, content_type: &str, tick: u64) {
        let access = &request.access;
        let position = match self.index.get(&access.url) {
            Some(&position) => position as usize,
            None => {
                self.new_urls += 1;
                self.add(UrlFigures::unseen(access), url, content_type)
            }
        };
        let entry = &mut self.entries[position];
        entry.figures.record(access, request.sent, tick, self.window);
        if access.whole && !content_type.is_empty() && entry.content_type.of(&self.text) != content_type {
            entry.content_type = Span::push(&mut self.text, content_type);
        }
    }

    /// After a replay, which has no URLs and only the requests still stored: takes the text and the
    /// totals from the stored rows, and drops the URLs that have none.
    pub fn merge_with_stored(&mut self, db: &Connection) -> Result<()> {
        for (url, position) in self.in_key_order() {
            let entry = &mut self.entries[position as usize];
            let Some(stored) = UrlRecord::load(db, url)? else {
                self.index.remove(&url);
                continue;
            };
            let some_expired = entry.figures.history.requests < stored.figures.history.requests;
            if some_expired && entry.content_type.length == 0 {
                entry.content_type = Span::push(&mut self.text, &stored.content_type);
            }
            entry.url = Span::push(&mut self.text, &stored.url);
            entry.figures.keep_totals_of(&stored.figures);
        }
        self.new_urls = 0;
        Ok(())
    }

    /// Writes everything back, and empties the cache.
    pub fn flush(&mut self, db: &Connection) -> Result<()> {
        let replace = ["INSERT OR REPLACE INTO url_features", url_row::COLUMNS, ""];
        bulk::insert(db, replace, &self.in_key_order(), |row, &(_, position)| {
            let entry = &self.entries[position as usize];
            entry.figures.bind(row, entry.url.of(&self.text), entry.content_type.of(&self.text))
        })?;
        let mut visits: Vec<_> =
            self.visits.iter().map(|(&client, &(url, time))| (client as i32, url.0, time)).collect();
        visits.sort_unstable();
        let replace = ["INSERT OR REPLACE INTO last_visits", "client, url_key, time_ms", ""];
        bulk::insert(db, replace, &visits, |row, &(client, url, time_ms)| {
            [client.into(), url, time_ms].iter().try_for_each(|value: &i64| row.push(value))
        })?;
        db.prepare_cached("UPDATE state SET urls = urls + ?")?.execute([self.new_urls])?;
        *self = Self::new(self.window);
        Ok(())
    }

    fn in_key_order(&self) -> Vec<(UrlKey, u32)> {
        let mut order: Vec<_> = self.index.iter().map(|(&url, &position)| (url, position)).collect();
        order.sort_unstable_by_key(|entry| entry.0);
        order
    }

    fn add(&mut self, figures: UrlFigures, url: &str, content_type: &str) -> usize {
        self.index.insert(figures.history.url, self.entries.len() as u32);
        let [url, content_type] = [url, content_type].map(|text| Span::push(&mut self.text, text));
        self.entries.push(Entry { figures, url, content_type });
        self.entries.len() - 1
    }
}

impl Span {
    fn push(text: &mut String, piece: &str) -> Self {
        let start = text.len() as u32;
        text.push_str(piece);
        Self { start, length: piece.len() as u32 }
    }

    fn of(self, text: &str) -> &str {
        &text[self.start as usize..][..self.length as usize]
    }
}
