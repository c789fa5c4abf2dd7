//! The SQLite database: the record of requests, what is known of each URL, and the models.
//!
//! `sql/migrations` defines the tables and `docs/sql.md` describes them. A method that fails because
//! of the database's state returns an error that holds a [`Fault`].

mod aliases;
mod bookmark;
mod bulk;
mod clients;
mod fault;
pub mod fleet;
mod gain;
mod lock;
mod models;
mod open;
mod outcome;
pub mod pages;
mod replay;
mod request_row;
mod retention;
mod saved;
mod scores;
mod state;
#[cfg(test)]
mod tests;
mod training;
mod url_row;
mod urls;
mod write;

use std::path::PathBuf;

use anyhow::Result;
use rusqlite::Connection;

pub use bookmark::Bookmark;
pub use fault::{Fault, FaultKind};
pub use gain::{GainHour, GainTotals, SavedGain};
pub use lock::DaemonLock;
pub use models::{ModelSummary, SavedModel};
pub use retention::{Limits, Sweeper};
pub use saved::{Ratios, Saved};
pub use scores::{HeldObject, Score};
pub use training::Trained;
pub use write::{Batch, IngestOptions};

/// One connection to the database. Each thread opens its own.
pub struct Store {
    db: Connection,
    path: PathBuf,
    /// The device and inode that `path` named when it was opened.
    file: (u64, u64),
    client_salt: u64,
}

impl Store {
    /// What [`crate::features::Access::of`] needs to hash clients as this database does.
    pub fn client_salt(&self) -> u64 {
        self.client_salt
    }

    /// Runs `work` on one snapshot.
    fn read<T>(&self, work: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        let snapshot = self.db.unchecked_transaction().map_err(Into::into);
        snapshot.and_then(|snapshot| work(&snapshot)).map_err(|error| Fault::explain(error, &self.path))
    }

    /// Runs `work` in a transaction, so that all of it is stored or none.
    fn write<T>(&mut self, work: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
        let db = &mut self.db;
        let attempt = || {
            db.execute_batch("BEGIN IMMEDIATE")?;
            let value = work(db)?;
            db.execute_batch("COMMIT")?;
            Ok(value)
        };
        attempt().map_err(|error| {
            // After some errors SQLite has rolled back by itself, and this fails harmlessly.
            let _ = self.db.execute_batch("ROLLBACK");
            Fault::explain(error, &self.path)
        })
    }
}
