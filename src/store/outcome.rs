//! The `outcomes` table: what many requests have in common, stored once.

use anyhow::Result;
use rusqlite::{Connection, OptionalExtension, params};

use crate::features::{ContentKind, KeyMap};

/// Clients and origins choose the method and the type, so the table needs a bound.
const MAX_OUTCOMES: i64 = 1 << 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Traits {
    pub cacheable: bool,
    pub hit: bool,
    /// Whether the line tells a cacheable object's size.
    pub whole: bool,
}

#[derive(Clone, Debug, Default)]
pub struct OutcomeRow {
    pub method: String,
    pub result: String,
    pub status: u16,
    pub content_type: String,
    pub kind: Option<ContentKind>,
    pub traits: Traits,
}

impl OutcomeRow {
    pub fn load_all(db: &Connection) -> Result<KeyMap<i64, Self>> {
        let sql =
            "SELECT outcome_id, method, result, status, content_type, type_code, cacheable, hit, whole FROM outcomes";
        let mut statement = db.prepare_cached(sql)?;
        let outcomes = statement.query_map([], |row| {
            let (id, method, result, status, content_type, code, cacheable, hit, whole) = row.try_into()?;
            let kind = Option::map(code, ContentKind::from_code);
            Ok((id, Self { method, result, status, content_type, kind, traits: Traits { cacheable, hit, whole } }))
        })?;
        Ok(outcomes.collect::<Result<_, _>>()?)
    }

    /// The id of this outcome's row, which is added if need be. Once the table is full, a new
    /// outcome loses its text and keeps what a replay needs.
    pub fn intern(&mut self, db: &Connection) -> Result<i64> {
        if let Some(id) = self.run(db, FIND)? {
            return Ok(id);
        }
        let rows: i64 =
            db.prepare_cached("SELECT coalesce(max(outcome_id), 0) FROM outcomes")?.query_row([], |row| row.get(0))?;
        if rows >= MAX_OUTCOMES {
            self.forget_text();
            if let Some(id) = self.run(db, FIND)? {
                return Ok(id);
            }
        }
        self.run(db, ADD)?;
        Ok(db.last_insert_rowid())
    }

    fn forget_text(&mut self) {
        if !matches!(self.method.as_str(), "GET" | "CONNECT") {
            self.method = "OTHER".into();
        }
        self.result = if self.traits.hit { "OTHER_HIT" } else { "OTHER" }.into();
        self.status = self.status.min(999);
        self.content_type.clear();
    }

    fn run(&self, db: &Connection, sql: &str) -> Result<Option<i64>> {
        let Traits { cacheable, hit, whole } = self.traits;
        let code = self.kind.map(|kind| kind as u8);
        let values = params![self.method, self.result, self.status, self.content_type, code, cacheable, hit, whole];
        Ok(db.prepare_cached(sql)?.query_row(values, |row| row.get(0)).optional()?)
    }
}

const FIND: &str = "SELECT outcome_id FROM outcomes WHERE method = ? AND result = ? AND status = ? AND content_type = ?
                    AND type_code IS ? AND cacheable = ? AND hit = ? AND whole = ?";
const ADD: &str = "INSERT INTO outcomes (method, result, status, content_type, type_code, cacheable, hit, whole)
                   VALUES (?, ?, ?, ?, ?, ?, ?, ?)";
