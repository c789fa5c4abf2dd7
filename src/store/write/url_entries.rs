//! Rows of `url_features` in memory, with their URLs packed into one string, and their way into the table.

use std::hint::black_box;

use anyhow::Result;
use rusqlite::Connection;

use crate::log::split_url;
use crate::store::bulk::{self, Values};
use crate::store::load::Loader;
use crate::store::url_row::{self, UrlFigures};

/// A media type's place in a list that the caller keeps. Zero is the empty one.
pub type TypeId = u32;

#[derive(Default)]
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

    /// Moves some entries out, and leaves empty ones in their places.
    pub fn take(&mut self, positions: &[u32]) -> Self {
        self.warm(positions);
        let list: Vec<_> =
            positions.iter().map(|&position| std::mem::take(&mut self.list[position as usize])).collect();
        // Their text is warmed likewise.
        for &Entry { url: (start, length), .. } in &list {
            black_box([start, start + length].map(|at| self.text.as_bytes().get(at as usize).copied()));
        }
        let mut text = String::with_capacity(list.iter().map(|entry| entry.url.1 as usize).sum());
        let rehouse = |entry: Entry| {
            let url = (text.len() as u32, entry.url.1);
            text.push_str(self.url(&entry));
            Entry { url, ..entry }
        };
        Self { list: list.into_iter().map(rehouse).collect(), text }
    }

    pub fn insert(&self, db: &Connection, types: &[String]) -> Result<()> {
        let replace = ["INSERT OR REPLACE INTO url_features", url_row::COLUMNS, ""];
        Ok(bulk::insert(db, replace, &self.list, |row, entry| self.bind(row, entry, types))?)
    }

    /// Those that `loader` does not take are added to `declined`.
    pub fn load(&self, loader: &mut Loader, types: &[String], declined: &mut Self) -> Result<()> {
        for entry in &self.list {
            if !loader.push(|row| self.bind(row, entry, types))? {
                declined.push(entry.figures.clone(), self.url(entry), entry.content_type);
            }
        }
        Ok(())
    }

    fn url(&self, entry: &Entry) -> &str {
        &self.text[entry.url.0 as usize..][..entry.url.1 as usize]
    }

    fn bind(&self, row: &mut impl Values, entry: &Entry, types: &[String]) -> rusqlite::Result<()> {
        let url = self.url(entry);
        entry.figures.bind(row, [url, split_url(url).0, &types[entry.content_type as usize]])
    }
}
