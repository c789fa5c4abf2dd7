//! Fills an empty table with ready-made pages, several times faster than `INSERT` can.
//!
//! The layout is that of <https://www.sqlite.org/fileformat.html>. The pages go in through SQLite's
//! `sqlite_dbpage` table, so locks, the journal and rollback work as for any other write. Whatever is
//! unusual is declined, and left to `INSERT`.

mod file;
mod packer;
mod page;
mod record;
#[cfg(test)]
mod tests;

use std::sync::mpsc::sync_channel;
use std::thread;

use anyhow::{Result, ensure};
use rusqlite::Connection;

use self::file::{File, PageNumber};
use self::packer::Packer;
use self::page::{MAX_CHILDREN, Page};
pub use self::record::Record;
use crate::threads::result_of;

/// Lives within one transaction, in which nothing else may touch the table until `finish`.
pub struct Loader {
    table: &'static str,
    root: PageNumber,
    packer: Packer,
    /// Each leaf in the file, with its highest key.
    written: Vec<(PageNumber, i64)>,
}

impl Loader {
    /// `None` unless the table is empty, has no index or trigger, and begins with `columns`, its key first.
    pub fn new(db: &Connection, table: &'static str, columns: &str) -> Result<Option<Self>> {
        let sql = format!(
            "SELECT min(rootpage), count(*) = 1 AND NOT EXISTS (SELECT 1 FROM {table})
                    AND instr((SELECT group_concat(name || ', ', '') FROM pragma_table_info(?1)), ?2 || ', ') = 1
             FROM sqlite_schema WHERE tbl_name = ?1 COLLATE NOCASE"
        );
        let (root, is_plain): (PageNumber, bool) = db.query_row(&sql, [table, columns], |row| row.try_into())?;
        let loader = Self { table, root, packer: Packer::default(), written: Vec::new() };
        Ok((is_plain && File::is_supported(db)?).then_some(loader))
    }

    /// Adds the row that `fill` makes, unless it is too large for a page or its key is not the highest yet.
    pub fn push(&mut self, fill: impl FnOnce(&mut Record) -> rusqlite::Result<()>) -> Result<bool> {
        Ok(self.packer.push(fill)?)
    }

    /// Writes the full leaves once there are many. Other tables may be used before and after.
    pub fn spill(&mut self, db: &Connection) -> Result<()> {
        self.packer.take_full().map_or(Ok(()), |leaves| self.write(db, &leaves))
    }

    /// Pushes all rows on another thread while this one writes, and finishes. Returns those that were declined.
    pub fn load_all<T: Send>(
        mut self,
        db: &Connection,
        rows: impl Iterator<Item = T> + Send,
        fill: impl Fn(&mut Record, &T) -> rusqlite::Result<()> + Send,
    ) -> Result<Vec<T>> {
        let (mut packer, mut declined) = (std::mem::take(&mut self.packer), Vec::new());
        thread::scope(|scope| {
            let (packed, full) = sync_channel(2);
            let (packer, declined) = (&mut packer, &mut declined);
            let packing = scope.spawn(move || -> Result<()> {
                for row in rows {
                    if !packer.push(|record| fill(record, &row))? {
                        declined.push(row);
                    }
                    packer.take_full().map_or(Ok(()), |leaves| packed.send(leaves))?;
                }
                Ok(())
            });
            // A statement of its own, so that after a failure the channel is closed and the packing stops.
            let writing = full.into_iter().try_for_each(|leaves| self.write(db, &leaves));
            writing.and(result_of(packing.join()))
        })?;
        Self { packer, ..self }.finish(db).map(|()| declined)
    }

    fn write(&mut self, db: &Connection, leaves: &[Page]) -> Result<()> {
        let mut file = File::open(db)?;
        for leaf in leaves {
            self.written.push((file.append(&leaf.bytes)?, leaf.last_key));
        }
        file.close(self.root)
    }

    /// Builds the tree above the leaves, which makes the rows part of the table.
    pub fn finish(self, db: &Connection) -> Result<()> {
        let leaves = self.packer.leaves;
        let Some(last_key) = leaves.last().map(|leaf| leaf.last_key) else { return Ok(()) };
        let (mut file, mut level) = (File::open(db)?, self.written);
        if let ([only], []) = (&leaves[..], &level[..]) {
            file.write(self.root, &only.bytes)?;
        } else {
            for leaf in &leaves {
                level.push((file.append(&leaf.bytes)?, leaf.last_key));
            }
            while level.len() > MAX_CHILDREN {
                level = add_parents(&mut file, &level)?;
            }
            file.write(self.root, &Page::interior(&level).bytes)?;
            file.adopt(self.root, &level);
        }
        file.close(self.root)?;
        let found: Option<i64> =
            db.query_row(&format!("SELECT max(rowid) FROM {}", self.table), [], |row| row.get(0))?;
        ensure!(found == Some(last_key), "SQLite did not take up the pages of `{}`; please report this", self.table);
        Ok(())
    }
}

/// Shares the children out evenly, since no parent may have just one.
fn add_parents(file: &mut File<'_>, children: &[(PageNumber, i64)]) -> Result<Vec<(PageNumber, i64)>> {
    let parents = children.len().div_ceil(MAX_CHILDREN);
    let add_parent = |nth: usize| {
        let family = &children[nth * children.len() / parents..(nth + 1) * children.len() / parents];
        let page = Page::interior(family);
        let number = file.append(&page.bytes)?;
        file.adopt(number, family);
        Ok((number, page.last_key))
    };
    (0..parents).map(add_parent).collect()
}
