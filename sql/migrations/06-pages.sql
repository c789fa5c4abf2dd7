-- docs/sql.md describes every table, view and column.

CREATE TABLE page_structures (
    id           INTEGER PRIMARY KEY,
    url_key      INTEGER NOT NULL,
    requested_ms INTEGER NOT NULL,
    links        INTEGER NOT NULL,
    images       INTEGER NOT NULL,
    scripts      INTEGER NOT NULL,
    text_bytes   INTEGER NOT NULL
);
