//! Inserts many rows with each statement, which is several times faster than one by one.

use rusqlite::{Connection, Result, Statement, ToSql};

const ROWS_AT_ONCE: usize = 32;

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

/// Runs `{head} ({columns}) VALUES … {tail}`. `bind` pushes one value for each column.
pub fn insert<T>(
    db: &Connection,
    [head, columns, tail]: [&str; 3],
    rows: &[T],
    mut bind: impl FnMut(&mut Binder<'_, '_>, &T) -> Result<()>,
) -> Result<()> {
    let one_row = format!("({})", vec!["?"; columns.split(',').count()].join(","));
    let (most, rest) = rows.split_at(rows.len() - rows.len() % ROWS_AT_ONCE);
    for (rows, at_once) in [(most, ROWS_AT_ONCE), (rest, 1)] {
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
