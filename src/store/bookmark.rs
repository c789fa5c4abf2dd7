//! How far the daemon has recorded the logs.

use anyhow::Result;
use rusqlite::types::Type;
use rusqlite::{Connection, Error, params};

use super::Store;
use crate::log::Checkpoint;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bookmark {
    /// With the salt, this tells one state of one database from any other.
    recordings: i64,
    client_salt: i64,
    pub checkpoints: Vec<Checkpoint>,
}

impl Store {
    pub fn bookmark(&self) -> Result<Bookmark> {
        self.read(Bookmark::read)
    }
}

impl Bookmark {
    pub fn covers(&self, checkpoints: &[Checkpoint]) -> bool {
        checkpoints.iter().all(|checkpoint| self.has(checkpoint))
    }

    pub fn client_salt(&self) -> u64 {
        self.client_salt as u64
    }

    /// The bytes of log between this bookmark and `reached`.
    pub fn bytes_until(&self, reached: &[Checkpoint]) -> u64 {
        let saved = |checkpoint| self.position(checkpoint).map_or(0, |position| self.checkpoints[position].offset);
        reached.iter().map(|checkpoint| checkpoint.offset.saturating_sub(saved(checkpoint))).sum()
    }

    fn has(&self, checkpoint: &Checkpoint) -> bool {
        self.position(checkpoint).is_ok_and(|position| self.checkpoints[position] == *checkpoint)
    }

    fn position(&self, checkpoint: &Checkpoint) -> Result<usize, usize> {
        self.checkpoints.binary_search_by_key(&(checkpoint.id as i64), |saved| saved.id as i64)
    }

    pub(super) fn read(db: &Connection) -> Result<Self> {
        let (recordings, client_salt) =
            db.query_row("SELECT recordings, client_salt FROM state", [], |row| row.try_into())?;
        let mut statement = db.prepare("SELECT json FROM log_checkpoints ORDER BY id")?;
        let checkpoints = statement.query_map([], |row| {
            let parsed = serde_json::from_str(row.get_ref(0)?.as_str()?);
            parsed.map_err(|error| Error::FromSqlConversionFailure(0, Type::Text, error.into()))
        })?;
        Ok(Self { recordings, client_salt, checkpoints: checkpoints.collect::<Result<_, _>>()? })
    }

    /// Saves the checkpoints that have moved. `None` if the database is not at this bookmark.
    pub(super) fn advance(&self, db: &Connection, reached: &[Checkpoint]) -> Result<Option<Self>> {
        let sql = "UPDATE state SET recordings = recordings + 1 WHERE recordings = ? AND client_salt = ?";
        if db.prepare_cached(sql)?.execute([self.recordings, self.client_salt])? == 0 {
            return Ok(None);
        }
        let mut moved = Self { recordings: self.recordings + 1, ..self.clone() };
        for checkpoint in reached.iter().filter(|checkpoint| !self.has(checkpoint)) {
            db.prepare_cached("INSERT OR REPLACE INTO log_checkpoints VALUES (?, ?)")?
                .execute(params![checkpoint.id as i64, serde_json::to_string(checkpoint)?])?;
            match moved.position(checkpoint) {
                Ok(position) => moved.checkpoints[position] = checkpoint.clone(),
                Err(position) => moved.checkpoints.insert(position, checkpoint.clone()),
            }
        }
        Ok(Some(moved))
    }
}
