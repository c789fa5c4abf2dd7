//! Inserts or looks up many rows with each statement, which is faster than one by one.

use rusqlite::{Connection, Result, Row, Statement, ToSql};

const ROWS_AT_ONCE: usize = 128;

/// Fills a statement's parameters, from left to right.
pub struct Binder<'a, 'db> {
    statement: &'a mut Statement<'db>,
    filled: usize,
}

impl Binder<'_, '_> {
    #[inline]
    pub fn push(&mut self, value: impl ToSql) -> Result<()> {
        self.filled += 1;
        self.statement.raw_bind_parameter(self.filled, value)
    }
}

/// Gives `each` the `columns` of those rows of `url_features` that exist. Sorted keys read each page once.
pub fn look_up_urls(
    db: &Connection,
    columns: &str,
    keys: &[i64],
    mut each: impl FnMut(&Row<'_>) -> Result<()>,
) -> Result<()> {
    let values = ["(?)"; ROWS_AT_ONCE].join(",");
    let sql = format!("SELECT {columns} FROM (VALUES {values}) CROSS JOIN url_features ON url_key = column1");
    let mut statement = db.prepare_cached(&sql)?;
    for chunk in keys.chunks(ROWS_AT_ONCE) {
        (0..ROWS_AT_ONCE).try_for_each(|nth| statement.raw_bind_parameter(nth + 1, chunk.get(nth)))?;
        let mut rows = statement.raw_query();
        while let Some(row) = rows.next()? {
            each(row)?;
        }
    }
    Ok(())
}

/// For rows that go side by side. SQLite copies each page that such a statement changes to a temporary journal, so
/// scattered rows are faster one by one.
///
/// Runs `{head} ({columns}) VALUES … {tail}`. `bind` pushes one value for each column.
pub fn insert<T>(
    db: &Connection,
    sql: [&str; 3],
    rows: &[T],
    bind: impl FnMut(&mut Binder<'_, '_>, &T) -> Result<()>,
) -> Result<()> {
    insert_in_groups(db, ROWS_AT_ONCE, sql, rows, bind)
}

pub fn insert_in_groups<T>(
    db: &Connection,
    group: usize,
    [head, columns, tail]: [&str; 3],
    rows: &[T],
    mut bind: impl FnMut(&mut Binder<'_, '_>, &T) -> Result<()>,
) -> Result<()> {
    let one_row = format!("({})", vec!["?"; columns.split(',').count()].join(","));
    let (most, rest) = rows.split_at(rows.len() - rows.len() % group);
    for (rows, at_once) in [(most, group), (rest, 1)] {
        if rows.is_empty() {
            continue;
        }
        let values = vec![one_row.as_str(); at_once].join(",");
        let mut statement = db.prepare_cached(&format!("{head} ({columns}) VALUES {values} {tail}"))?;
        for chunk in rows.chunks(at_once) {
            let mut binder = Binder { statement: &mut statement, filled: 0 };
            chunk.iter().try_for_each(|row| bind(&mut binder, row))?;
            statement.raw_execute()?;
        }
    }
    Ok(())
}
