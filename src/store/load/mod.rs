//! Fills an empty table with ready-made pages, several times faster than `INSERT` can.
//!
//! The layout is that of <https://www.sqlite.org/fileformat.html>. The pages go in through SQLite's
//! `sqlite_dbpage` table, so locks, the journal and rollback work as for any other write. Whatever is
//! unusual is declined, and left to `INSERT`.

mod file;
mod page;
mod record;
#[cfg(test)]
mod tests;

use anyhow::{Result, ensure};
use rusqlite::Connection;

use self::file::{File, PageNumber};
use self::page::{MAX_CHILDREN, Page};
pub use self::record::Record;

/// Leaves are written this many at a time.
const LEAVES_AT_ONCE: usize = 256;

/// Lives within one transaction, in which nothing else may touch the table until `finish`.
pub struct Loader {
    table: &'static str,
    root: PageNumber,
    record: Record,
    /// The last one is still being filled.
    leaves: Vec<Page>,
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
        let loader = Self { table, root, record: Record::default(), leaves: Vec::new(), written: Vec::new() };
        Ok((is_plain && File::is_supported(db)?).then_some(loader))
    }

    /// Adds the row that `fill` makes, unless it is too large for a page or its key is not the highest yet.
    pub fn push(&mut self, fill: impl FnOnce(&mut Record) -> rusqlite::Result<()>) -> Result<bool> {
        self.record.clear();
        fill(&mut self.record)?;
        let key = self.record.key();
        let Some(cell) = self.record.cell().filter(|_| self.leaves.last().is_none_or(|leaf| leaf.last_key < key))
        else {
            return Ok(false);
        };
        if !self.leaves.last_mut().is_some_and(|leaf| leaf.add(key, cell)) {
            let mut leaf = Page::leaf();
            leaf.add(key, cell);
            self.leaves.push(leaf);
        }
        Ok(true)
    }

    /// Writes the full leaves once there are many. Other tables may be used before and after.
    pub fn spill(&mut self, db: &Connection) -> Result<()> {
        if self.leaves.len() > LEAVES_AT_ONCE {
            let mut file = File::open(db)?;
            for leaf in self.leaves.drain(..self.leaves.len() - 1) {
                self.written.push((file.append(&leaf.bytes)?, leaf.last_key));
            }
            file.close(self.root)?;
        }
        Ok(())
    }

    /// Builds the tree above the leaves, which makes the rows part of the table.
    pub fn finish(self, db: &Connection) -> Result<()> {
        let Some(last_key) = self.leaves.last().map(|leaf| leaf.last_key) else { return Ok(()) };
        let (mut file, mut level) = (File::open(db)?, self.written);
        if let ([only], []) = (&self.leaves[..], &level[..]) {
            file.write(self.root, &only.bytes)?;
        } else {
            for leaf in &self.leaves {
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
