//! The database file's pages, and its own account of them: their number, and each one's parent.

use anyhow::{Result, ensure};
use rusqlite::{Connection, params};

use crate::store::open::PAGE_SIZE;

pub type PageNumber = u32;

/// From page 2 on, a pointer map comes this often, with five bytes on each page up to the next.
const MAP_INTERVAL: PageNumber = (PAGE_SIZE / 5 + 1) as PageNumber;
/// In a pointer map, the type of a b-tree page that is not a root.
const INNER_PAGE: u8 = 5;
/// The page after the first gigabyte is kept empty, for file locks.
const LOCK_PAGE: PageNumber = ((1 << 30) / PAGE_SIZE + 1) as PageNumber;
const _: () = assert!(map_of(LOCK_PAGE) != LOCK_PAGE, "a pointer map would have to make way");

const fn map_of(page: PageNumber) -> PageNumber {
    page - (page - 2) % MAP_INTERVAL
}

/// Nothing else may use the connection until `close`.
pub struct File<'a> {
    db: &'a Connection,
    pages: PageNumber,
    /// Pages with their new parents.
    adopted: Vec<(PageNumber, PageNumber)>,
}

impl<'a> File<'a> {
    /// Whether SQLite was built with `sqlite_dbpage`, and the file is still laid out as Inkling made it.
    pub fn is_supported(db: &'a Connection) -> Result<bool> {
        let sql = "SELECT sqlite_compileoption_used('ENABLE_DBPAGE_VTAB') AND auto_vacuum AND encoding = 'UTF-8'
                   FROM pragma_auto_vacuum, pragma_encoding";
        if !db.query_row(sql, [], |row| row.get::<_, bool>(0))? {
            return Ok(false);
        }
        let first = Self::open(db)?.read(1)?;
        let reserved_bytes = first[20];
        Ok(first.len() == PAGE_SIZE && reserved_bytes == 0)
    }

    pub fn open(db: &'a Connection) -> Result<Self> {
        Ok(Self { db, pages: page_count(db)?, adopted: Vec::new() })
    }

    pub fn append(&mut self, bytes: &[u8]) -> Result<PageNumber> {
        self.pages += 1 + PageNumber::from(self.pages + 1 == LOCK_PAGE);
        if map_of(self.pages) == self.pages {
            self.write(self.pages, &[0; PAGE_SIZE])?;
            return self.append(bytes);
        }
        self.write(self.pages, bytes).map(|()| self.pages)
    }

    pub fn write(&self, page: PageNumber, bytes: &[u8]) -> Result<()> {
        let sql = "INSERT INTO sqlite_dbpage (pgno, data) VALUES (?, ?)";
        Ok(self.db.prepare_cached(sql)?.execute(params![page, bytes]).map(drop)?)
    }

    pub fn adopt(&mut self, parent: PageNumber, children: &[(PageNumber, i64)]) {
        self.adopted.extend(children.iter().map(|&(child, _)| (child, parent)));
    }

    /// Brings the account up to date. `root` is the one page in use that may have been overwritten.
    pub fn close(self, root: PageNumber) -> Result<()> {
        let mut first = self.read(1)?;
        first[28..32].copy_from_slice(&self.pages.to_be_bytes());
        self.write(1, &first)?;
        // SQLite remembers the number of pages and what the root held. Undoing a write makes it look again.
        self.db.execute_batch(&format!(
            "SAVEPOINT look; UPDATE sqlite_dbpage SET data = data WHERE pgno = {root}; ROLLBACK TO look; RELEASE look"
        ))?;
        ensure!(page_count(self.db)? == self.pages, "SQLite did not take up the new pages; please report this");
        for entries in self.adopted.chunk_by(|a, b| map_of(a.0) == map_of(b.0)) {
            let map = map_of(entries[0].0);
            let mut bytes = self.read(map)?;
            for &(child, parent) in entries {
                let entry = &mut bytes[5 * (child - map - 1) as usize..];
                entry[0] = INNER_PAGE;
                entry[1..5].copy_from_slice(&parent.to_be_bytes());
            }
            self.write(map, &bytes)?;
        }
        Ok(())
    }

    fn read(&self, page: PageNumber) -> Result<Vec<u8>> {
        Ok(self.db.query_row("SELECT data FROM sqlite_dbpage WHERE pgno = ?", [page], |row| row.get(0))?)
    }
}

fn page_count(db: &Connection) -> Result<PageNumber> {
    Ok(db.pragma_query_value(None, "page_count", |row| row.get(0))?)
}
