//! Loaded tables against inserted ones, with SQLite as the judge.

use rusqlite::types::Value;
use tempfile::TempDir;

use super::*;
use crate::store::bulk::{self, Values};
use crate::store::open::PAGE_SIZE;

const COLUMNS: &str = "key, a, b";

fn database(journal: &str) -> (Connection, TempDir) {
    let folder = TempDir::new().unwrap();
    let db = Connection::open(folder.path().join("test.db")).unwrap();
    db.execute_batch(&format!(
        "PRAGMA page_size = {PAGE_SIZE}; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = {journal};
         PRAGMA synchronous = OFF;
         CREATE TABLE loaded (key INTEGER PRIMARY KEY, a, b); CREATE TABLE inserted (key INTEGER PRIMARY KEY, a, b)"
    ))
    .unwrap();
    (db, folder)
}

fn generated(count: usize, longest: usize) -> Vec<[Value; 3]> {
    let mut random = fastrand::Rng::with_seed(count as u64);
    let number = |random: &mut fastrand::Rng| match random.bool() {
        true => random.i64(..) >> random.u32(..64),
        false => (1i64 << random.u32(..64)).wrapping_add(random.i64(-1..=1)).wrapping_mul(random.i64(-1..=1)),
    };
    let keys: std::collections::BTreeSet<i64> = (0..count).map(|_| number(&mut random)).collect();
    let mut value = || match random.u8(..5) {
        0 => Value::Null,
        1 => Value::Real(random.f64() - 0.5),
        2 => Value::Text("é".repeat(random.usize(..longest / 2))),
        3 => Value::Blob(vec![random.u8(..); random.usize(..longest)]),
        _ => Value::Integer(number(&mut random)),
    };
    keys.into_iter().map(|key| [Value::Integer(key), value(), value()]).collect()
}

fn fill(values: &mut impl Values, row: &[Value; 3]) -> rusqlite::Result<()> {
    row.iter().try_for_each(|value| values.push(value))
}

/// The other table grows meanwhile, so that the pages of the two are mixed.
fn load(db: &Connection, rows: &[[Value; 3]]) {
    let mut loader = Loader::new(db, "loaded", COLUMNS).unwrap().unwrap();
    for rows in rows.chunks(100) {
        rows.iter().for_each(|row| assert!(loader.push(|record| fill(record, row)).unwrap()));
        loader.spill(db).unwrap();
        bulk::insert(db, ["INSERT INTO inserted", COLUMNS, ""], rows, |values, row| fill(values, row)).unwrap();
    }
    loader.finish(db).unwrap();
}

#[track_caller]
fn assert_sound(db: &Connection, rows: usize) {
    assert_eq!(db.query_row("PRAGMA integrity_check", [], |row| row.get::<_, String>(0)).unwrap(), "ok");
    let sql = "SELECT (SELECT count(*) FROM loaded), count(*) FROM inserted AS i CROSS JOIN loaded AS l USING (key)
               WHERE l.a IS i.a AND l.b IS i.b";
    assert_eq!(db.query_row(sql, [], |row| row.try_into()), Ok((rows as i64, rows as i64)));
}

#[test]
fn trees_of_every_height_hold_what_insert_would() {
    for (count, longest) in [(0, 10), (1, 10), (100, 10), (3000, 10), (30_000, 4000)] {
        for journal in ["DELETE", "WAL"] {
            let ((db, folder), rows) = (database(journal), generated(count, longest));
            db.execute_batch("BEGIN").unwrap();
            load(&db, &rows);
            assert_sound(&db, rows.len());
            db.execute_batch("COMMIT").unwrap();
            assert_sound(&Connection::open(folder.path().join("test.db")).unwrap(), rows.len());

            // Shrinking the file moves pages, and relies on the pointer maps.
            let deleted = db.execute("DELETE FROM loaded WHERE key < 0", []).unwrap();
            db.prepare("PRAGMA incremental_vacuum").unwrap().query_map([], |_| Ok(())).unwrap().for_each(drop);
            assert_sound(&db, rows.len() - deleted);
        }
    }
}

#[test]
fn rows_that_are_packed_on_another_thread_all_arrive_or_are_handed_back() {
    let ((db, _folder), rows) = (database("DELETE"), generated(20_000, 5000));
    db.execute_batch("BEGIN").unwrap();
    let loader = Loader::new(&db, "loaded", COLUMNS).unwrap().unwrap();
    let declined = loader.load_all(&db, rows.iter(), |record, row| fill(record, row)).unwrap();
    assert!((1..rows.len() / 10).contains(&declined.len()));
    bulk::insert(&db, ["INSERT INTO loaded", COLUMNS, ""], &declined, |values, row| fill(values, row)).unwrap();
    bulk::insert(&db, ["INSERT INTO inserted", COLUMNS, ""], &rows, |values, row| fill(values, row)).unwrap();
    assert_sound(&db, rows.len());
}

#[test]
fn a_failed_write_stops_the_packing_and_is_the_error() {
    let (db, _folder) = database("DELETE");
    let loader = Loader::new(&db, "loaded", COLUMNS).unwrap().unwrap();
    db.execute_batch("PRAGMA query_only = ON").unwrap();
    let rows = (0..20_000).map(|key| [Value::Integer(key), Value::Null, vec![7; 5000].into()]);
    let error = loader.load_all(&db, rows, fill).unwrap_err();
    assert!(error.to_string().contains("readonly"), "{error}");
}

#[test]
fn a_rollback_leaves_nothing() {
    let (db, folder) = database("DELETE");
    let before = std::fs::read(folder.path().join("test.db")).unwrap();
    db.execute_batch("BEGIN").unwrap();
    load(&db, &generated(10_000, 4000));
    db.execute_batch("ROLLBACK").unwrap();
    assert!(std::fs::read(folder.path().join("test.db")).unwrap() == before);
    assert_sound(&db, 0);
}

#[test]
fn a_row_that_is_out_of_order_or_larger_than_a_page_is_declined() {
    let (db, _folder) = database("DELETE");
    db.execute_batch("BEGIN").unwrap();
    let mut loader = Loader::new(&db, "loaded", COLUMNS).unwrap().unwrap();
    let row = |key: usize| [Value::Integer(key as i64), Value::Null, Value::Blob(vec![7; key])];
    let mut takes = |row: &[Value; 3]| loader.push(|record| fill(record, row)).unwrap();
    let taken: Vec<_> = (PAGE_SIZE - 50..PAGE_SIZE).chain([5]).map(row).filter(&mut takes).collect();
    loader.finish(&db).unwrap();
    bulk::insert(&db, ["INSERT INTO inserted", COLUMNS, ""], &taken, |values, row| fill(values, row)).unwrap();
    assert_sound(&db, 11);
}

#[test]
fn a_table_or_a_file_that_was_changed_is_declined() {
    for change in [
        "INSERT INTO loaded DEFAULT VALUES",
        "CREATE INDEX by_a ON loaded (a)",
        "CREATE TRIGGER told AFTER INSERT ON LOADED BEGIN SELECT 1; END",
        "ALTER TABLE loaded DROP COLUMN a",
        "PRAGMA auto_vacuum = NONE; VACUUM",
        "PRAGMA page_size = 4096; VACUUM",
    ] {
        let (db, _folder) = database("DELETE");
        db.execute_batch(change).unwrap();
        assert!(Loader::new(&db, "loaded", COLUMNS).unwrap().is_none(), "{change}");
    }
}

#[test]
#[ignore = "writes a gigabyte; `make soak` runs it"]
fn a_file_may_grow_past_the_page_that_is_kept_for_locks() {
    let (db, _folder) = database("DELETE");
    db.execute_batch("BEGIN").unwrap();
    let mut loader = Loader::new(&db, "loaded", COLUMNS).unwrap().unwrap();
    for key in 0..(1 << 30) / PAGE_SIZE as i64 + 100 {
        assert!(loader.push(|record| fill(record, &[key.into(), Value::Null, vec![7; 5000].into()])).unwrap());
        loader.spill(&db).unwrap();
    }
    loader.finish(&db).unwrap();
    assert_eq!(db.query_row("PRAGMA integrity_check", [], |row| row.get::<_, String>(0)).unwrap(), "ok");
}
