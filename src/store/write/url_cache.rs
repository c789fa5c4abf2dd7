//! Rows of `url_features`, changed in memory and written back in the table's order.

use std::hint::black_box;
use std::thread;

use anyhow::Result;
use rusqlite::{Connection, OptionalExtension};

use super::url_entries::{Entries, Entry, TypeId};
use crate::features::{Access, KeyMap, UrlKey, Window};
use crate::store::bulk;
use crate::store::request_row::RequestRow;
use crate::store::url_row::{UrlFigures, UrlRecord};

/// What a URL costs here besides its text: its entry, its place in the index, and its clients.
pub const BYTES_PER_URL: usize = size_of::<Entry>() + 48;
/// What a client's latest visit costs, and about what a media type does.
const BYTES_PER_OTHER: usize = 96;

/// An entry's place in the cache, until the next flush.
pub type Position = u32;

/// A client's latest request, which ends when its next begins.
struct Visit {
    url: UrlKey,
    position: Option<Position>,
    time_ms: i64,
}

#[derive(Default)]
pub struct UrlCache {
    window: Window,
    entries: Entries,
    index: KeyMap<UrlKey, Position>,
    types: KeyMap<String, TypeId>,
    visits: KeyMap<u32, Visit>,
    /// How many entries the table does not have yet.
    new_urls: i64,
}

impl UrlCache {
    pub fn new(window: Window) -> Self {
        Self { window, types: [(String::new(), 0)].into(), ..Self::default() }
    }

    pub fn is_over(&self, memory: usize) -> bool {
        let others = (self.visits.len() + self.types.len()) * BYTES_PER_OTHER;
        self.entries.list.len() * BYTES_PER_URL + self.entries.text.len() + others > memory
            || self.entries.text.len() > u32::MAX as usize / 2
    }

    /// Loads the stored rows that these requests will change.
    pub fn fetch<'a>(&mut self, db: &Connection, requests: impl Iterator<Item = &'a Access>) -> Result<()> {
        let (mut urls, mut clients) = (Vec::new(), Vec::new());
        for access in requests {
            urls.extend((!self.index.contains_key(&access.url)).then_some(access.url.0));
            clients.extend(Some(access.client).filter(|client| !self.visits.contains_key(client)));
        }
        clients.sort_unstable();
        clients.dedup();
        let mut last_visit = db.prepare_cached("SELECT url_key, time_ms FROM last_visits WHERE client = ?")?;
        let mut visits = Vec::new();
        for client in clients {
            if let Some((url, time_ms)) = last_visit.query_row([client as i32], |row| row.try_into()).optional()? {
                visits.push((client, UrlKey(url), time_ms));
                urls.extend((!self.index.contains_key(&UrlKey(url))).then_some(url));
            }
        }
        UrlRecord::load(db, urls, |stored| {
            self.index.insert(stored.figures.history.url, self.entries.list.len() as Position);
            let content_type = self.type_id(&stored.content_type);
            self.entries.push(stored.figures, &stored.url, content_type);
        })?;
        for (client, url, time_ms) in visits {
            self.visits.insert(client, Visit { url, position: self.index.get(&url).copied(), time_ms });
        }
        Ok(())
    }

    pub fn type_id(&mut self, content_type: &str) -> TypeId {
        let next = self.types.len() as TypeId;
        *self.types.entry_ref(content_type).or_insert(next)
    }

    /// Adds an entry if there is none. `record` must then follow.
    pub fn position(&mut self, access: &Access, url: &str) -> Position {
        *self.index.entry(access.url).or_insert_with(|| {
            self.entries.push(UrlFigures::unseen(access), url, 0);
            self.new_urls += 1;
            self.entries.list.len() as Position - 1
        })
    }

    /// As `position` for many requests, with their entries ready in the processor's cache.
    pub fn positions(&mut self, requests: &[(&Access, &str)]) -> Vec<Position> {
        // A tight loop first, in which the lookups overlap.
        for (access, _) in requests {
            black_box(self.index.get(&access.url));
        }
        let positions: Vec<_> = requests.iter().map(|(access, url)| self.position(access, url)).collect();
        self.entries.warm(&positions);
        positions
    }

    pub fn is_unseen(&self, position: Position) -> bool {
        self.entries.list[position as usize].figures.history.requests == 0
    }

    /// Notes that the client has left the URL that it asked for before. Comes before `record`.
    pub fn end_visit(&mut self, access: &Access, position: Option<Position>) {
        let visit = Visit { url: access.url, position, time_ms: access.time_ms };
        if let Some(Visit { position: Some(left), time_ms, .. }) = self.visits.insert(access.client, visit) {
            self.entries.list[left as usize].figures.history.end_visit(time_ms, access.time_ms);
        }
    }

    pub fn record(&mut self, position: Position, request: &RequestRow, content_type: TypeId, tick: u64) {
        let entry = &mut self.entries.list[position as usize];
        if entry.figures.history.requests == 0 || (request.access.whole && content_type != 0) {
            entry.content_type = content_type;
        }
        entry.figures.record(&request.access, tick, self.window);
    }

    /// After a replay, which has no URLs and only the requests still stored: takes the text and the
    /// totals from the stored rows, and drops the URLs that have none.
    pub fn merge_with_stored(&mut self, db: &Connection) -> Result<()> {
        let replayed = std::mem::take(&mut self.index);
        UrlRecord::load(db, replayed.keys().map(|url| url.0).collect(), |stored| {
            let position = replayed[&stored.figures.history.url];
            self.index.insert(stored.figures.history.url, position);
            let (stored_type, text) = (self.type_id(&stored.content_type), self.entries.push_text(&stored.url));
            let entry = &mut self.entries.list[position as usize];
            let some_expired = entry.figures.history.requests < stored.figures.history.requests;
            if some_expired && entry.content_type == 0 {
                entry.content_type = stored_type;
            }
            entry.url = text;
            entry.figures.keep_totals_of(&stored.figures);
        })?;
        self.new_urls = 0;
        Ok(())
    }

    /// Writes everything back, and empties the cache.
    pub fn flush(&mut self, db: &Connection) -> Result<()> {
        let full = std::mem::replace(self, Self::new(self.window));
        let mut types = vec![String::new(); full.types.len()];
        full.types.iter().for_each(|(name, &id)| types[id as usize].clone_from(name));
        db.prepare_cached("UPDATE state SET urls = urls + ?")?.execute([full.new_urls])?;
        full.write_visits(db)?;
        full.entries.write(db, full.in_key_order(), &types)?;
        if full.entries.is_large() {
            // Freeing so much takes a while. Where no thread can be had, it is done here.
            let _ = thread::Builder::new().spawn(|| drop(full));
        }
        Ok(())
    }

    /// Sorts a range of keys at a time, so that the first are ready at once.
    fn in_key_order(&self) -> impl Iterator<Item = Position> + use<> {
        let mut ranges = vec![Vec::new(); 256];
        for (&url, &position) in &self.index {
            ranges[((url.0 >> 56) + 128) as usize].push((url, position));
        }
        ranges.into_iter().flat_map(|mut range| {
            range.sort_unstable_by_key(|entry| entry.0);
            range.into_iter().map(|entry| entry.1)
        })
    }

    fn write_visits(&self, db: &Connection) -> Result<()> {
        let row = |(&client, visit): (&u32, &Visit)| [i64::from(client as i32), visit.url.0, visit.time_ms];
        let mut visits: Vec<_> = self.visits.iter().map(row).collect();
        visits.sort_unstable();
        let replace = ["INSERT OR REPLACE INTO last_visits", "client, url_key, time_ms", ""];
        Ok(bulk::insert(db, replace, &visits, |row, visit| visit.iter().try_for_each(|value| row.push(value)))?)
    }
}
