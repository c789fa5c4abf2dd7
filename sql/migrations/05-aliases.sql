-- docs/sql.md describes every table, view and column.

CREATE TABLE alias_rules (
    number             INTEGER PRIMARY KEY,
    kind               TEXT    NOT NULL,
    state              TEXT    NOT NULL,
    folder             TEXT    NOT NULL,
    parameters         TEXT    NOT NULL,
    other_folder       TEXT    NOT NULL,
    origin_judges      INTEGER NOT NULL,
    files              INTEGER NOT NULL,
    comparisons        INTEGER NOT NULL,
    new_values         INTEGER NOT NULL,
    audits             INTEGER NOT NULL,
    saved_fetches      INTEGER NOT NULL,
    saved_bytes        INTEGER NOT NULL,
    could_save_fetches INTEGER NOT NULL,
    could_save_bytes   INTEGER NOT NULL,
    counter_example    TEXT,
    changed_ms         INTEGER NOT NULL,
    version            INTEGER NOT NULL,
    revision           INTEGER NOT NULL,
    UNIQUE (folder, parameters, other_folder)
);

CREATE TABLE alias_files (
    cell     INTEGER PRIMARY KEY,
    file_key INTEGER NOT NULL
);
