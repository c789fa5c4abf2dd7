//! Each URL's current score, and whether Squid is believed to hold it.

use anyhow::Result;
use rusqlite::Connection;

use super::bulk;
use super::{Limits, Store};
use crate::features::UrlKey;

/// Rows for each transaction, few enough that no other writer waits long.
const CHUNK: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Score {
    pub url: UrlKey,
    /// `None` while there is no model.
    pub return_chance: Option<f32>,
    pub held: bool,
}

/// An object that Squid was believed to hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct HeldObject<'a> {
    pub key: UrlKey,
    pub url: &'a str,
    /// Empty without `Vary`.
    pub vary_mark: &'a str,
    pub size: u64,
    pub last_tick: u64,
}

impl Store {
    /// Replaces all scores.
    pub fn replace_scores(&mut self, scores: Vec<Score>) -> Result<()> {
        self.save_scores(scores, "DELETE FROM url_scores WHERE url_key BETWEEN ? AND ?")
    }

    /// Replaces the scores of what is held, and leaves the rest.
    pub fn replace_held(&mut self, held: Vec<Score>) -> Result<()> {
        self.save_scores(held, "UPDATE url_scores SET held = 0 WHERE url_key BETWEEN ? AND ? AND held")
    }

    /// Replaces the chances, and leaves what the daemon said is held.
    pub(super) fn replace_chances(&mut self, scores: Vec<Score>) -> Result<()> {
        self.save_scores(scores, "DELETE FROM url_scores WHERE url_key BETWEEN ? AND ? AND NOT held")
    }

    /// Replaces the vary marks of the variants that are held.
    pub fn replace_variants(&mut self, mut variants: Vec<(UrlKey, String)>) -> Result<()> {
        variants.sort_unstable();
        self.write(|db| Ok(db.execute("DELETE FROM held_variants", [])?))?;
        for chunk in variants.chunks(CHUNK) {
            self.bound_wal(Limits::MAX_WAL_SIZE)?;
            self.write(|db| {
                let insert = ["INSERT OR IGNORE INTO held_variants", "url_key, vary_mark", ""];
                Ok(bulk::insert(db, insert, chunk, |row, (url, mark)| row.push(url.0).and_then(|()| row.push(mark)))?)
            })?;
        }
        Ok(())
    }

    /// What was held when the scores were last replaced.
    pub fn held_objects(&self, mut each: impl FnMut(&HeldObject<'_>)) -> Result<()> {
        self.read(|db| {
            let sql = "SELECT url_key, url, coalesce(vary_mark, ''), size_bytes, last_tick
                       FROM url_scores CROSS JOIN url_features USING (url_key) LEFT JOIN held_variants USING (url_key)
                       WHERE held";
            let mut statement = db.prepare(sql)?;
            let rows = statement.query_map([], |row| {
                let number = |column: usize| row.get::<_, Option<i64>>(column).map(|value| value.unwrap_or(0) as u64);
                let (url, vary_mark) = (row.get_ref(1)?.as_str()?, row.get_ref(2)?.as_str()?);
                each(&HeldObject { key: UrlKey(row.get(0)?), url, vary_mark, size: number(3)?, last_tick: number(4)? });
                Ok(())
            })?;
            Ok(rows.collect::<Result<(), _>>()?)
        })
    }

    fn save_scores(&mut self, mut scores: Vec<Score>, clear_range: &str) -> Result<()> {
        const UPSERT: [&str; 3] = [
            "INSERT OR FAIL INTO url_scores",
            "url_key, return_chance, held",
            "ON CONFLICT DO UPDATE SET return_chance = excluded.return_chance, held = held OR excluded.held",
        ];
        scores.sort_unstable_by_key(|score| score.url);
        // Memory may track far more URLs than the size cap lets the database keep.
        if scores.len() as u64 > self.url_count()? {
            self.read(|db| keep_stored(db, &mut scores))?;
        }
        let (mut from, mut rest) = (i64::MIN, scores.as_slice());
        loop {
            let (chunk, later) = rest.split_at(rest.len().min(CHUNK));
            let until = later.first().map_or(i64::MAX, |next| next.url.0.saturating_sub(1));
            self.bound_wal(Limits::MAX_WAL_SIZE)?;
            self.write(|db| {
                db.execute(clear_range, [from, until])?;
                Ok(bulk::insert(db, UPSERT, chunk, |row, score| {
                    row.push(score.url.0)?;
                    row.push(score.return_chance.map(|chance| (f64::from(chance) * 1e6).round() / 1e6))?;
                    row.push(score.held)
                })?)
            })?;
            if later.is_empty() {
                return Ok(());
            }
            (from, rest) = (until + 1, later);
        }
    }
}

/// Drops from sorted scores those whose URL has no row.
fn keep_stored(db: &Connection, scores: &mut Vec<Score>) -> Result<()> {
    let mut statement = db.prepare("SELECT url_key FROM url_features ORDER BY url_key")?;
    let stored = statement.query_map([], |row| row.get(0))?.collect::<Result<Vec<i64>, _>>()?;
    let mut stored = stored.into_iter().peekable();
    scores.retain(|score| {
        while stored.next_if(|&key| key < score.url.0).is_some() {}
        stored.peek() == Some(&score.url.0)
    });
    Ok(())
}
