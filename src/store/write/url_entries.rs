//! Rows of `url_features` in memory, with their URLs packed into one string, and their way into the table.

use std::hint::black_box;

use anyhow::Result;
use rusqlite::Connection;

use crate::log::split_url;
use crate::store::bulk::{self, Binder};
use crate::store::url_row::{self, UrlFigures};

/// Entries that are brought into the processor's cache at once.
const CHUNK: usize = 512;

/// A media type's place in a list that the caller keeps. Zero is the empty one.
pub type TypeId = u32;

pub struct Entry {
    pub figures: UrlFigures,
    /// The start and the length of the URL in `Entries::text`.
    pub url: (u32, u32),
    pub content_type: TypeId,
}

#[derive(Default)]
pub struct Entries {
    pub list: Vec<Entry>,
    pub text: String,
}

impl Entries {
    pub fn push(&mut self, figures: UrlFigures, url: &str, content_type: TypeId) {
        let url = self.push_text(url);
        self.list.push(Entry { figures, url, content_type });
    }

    pub fn push_text(&mut self, url: &str) -> (u32, u32) {
        let start = self.text.len() as u32;
        self.text.push_str(url);
        (start, url.len() as u32)
    }

    /// Brings entries into the processor's cache. A loop without branches has many loads under
    /// way at once, where the real work would wait for each in turn.
    pub fn warm(&self, positions: &[u32]) {
        let entries = || positions.iter().map(|&position| &self.list[position as usize]);
        for Entry { figures, url, .. } in entries() {
            black_box((figures.history.url.0, figures.history.requests, figures.hits, url.0));
        }
        for entry in entries() {
            black_box(entry.figures.middle_client());
        }
    }

    /// Writes the entries at `positions`, which are in the table's order, over any rows that they have there.
    pub fn write(&self, db: &Connection, mut positions: impl Iterator<Item = u32>, types: &[String]) -> Result<()> {
        let replace = ["INSERT OR REPLACE INTO url_features", url_row::COLUMNS, ""];
        std::iter::repeat_with(|| self.gather(&Vec::from_iter(positions.by_ref().take(CHUNK))))
            .take_while(|chunk| !chunk.is_empty())
            .try_for_each(|chunk| {
                Ok(bulk::insert_in_groups(db, 1, replace, &chunk, |row, entry| self.bind(row, entry, types))?)
            })
    }

    pub fn is_large(&self) -> bool {
        self.list.len() > CHUNK
    }

    /// In key order the entries lie all over memory, so they are warmed, and their text likewise.
    fn gather(&self, positions: &[u32]) -> Vec<&Entry> {
        self.warm(positions);
        let entries: Vec<_> = positions.iter().map(|&position| &self.list[position as usize]).collect();
        for &&Entry { url: (start, length), .. } in &entries {
            black_box([start, start + length].map(|at| self.text.as_bytes().get(at as usize).copied()));
        }
        entries
    }

    fn url(&self, entry: &Entry) -> &str {
        &self.text[entry.url.0 as usize..][..entry.url.1 as usize]
    }

    fn bind(&self, row: &mut Binder<'_, '_>, entry: &Entry, types: &[String]) -> rusqlite::Result<()> {
        let url = self.url(entry);
        entry.figures.bind(row, [url, split_url(url).0, &types[entry.content_type as usize]])
    }
}
