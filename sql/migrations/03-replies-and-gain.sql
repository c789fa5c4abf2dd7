-- docs/sql.md describes every table, view and column.

ALTER TABLE requests ADD COLUMN reply_traits INTEGER;

CREATE TABLE held_variants (
    url_key   INTEGER NOT NULL,
    vary_mark TEXT    NOT NULL,
    PRIMARY KEY (url_key, vary_mark)
) WITHOUT ROWID;

CREATE TABLE steering_state (
    only_row INTEGER PRIMARY KEY CHECK (only_row = 1),
    tick     INTEGER NOT NULL,
    guard    TEXT    NOT NULL
);

CREATE TABLE gain_totals (
    hour_start_ms    INTEGER NOT NULL,
    steered          INTEGER NOT NULL,
    requests         INTEGER NOT NULL,
    bytes            INTEGER NOT NULL,
    spared_fetches   INTEGER NOT NULL,
    spared_bytes     INTEGER NOT NULL,
    mistakes         INTEGER NOT NULL,
    mistake_bytes    INTEGER NOT NULL,
    fetches_variance REAL    NOT NULL,
    bytes_variance   REAL    NOT NULL,
    PRIMARY KEY (hour_start_ms, steered)
) WITHOUT ROWID;

CREATE VIEW hourly_gain AS
SELECT datetime(hour_start_ms / 1000, 'unixepoch') AS hour,
       steered,
       requests,
       bytes,
       spared_fetches - mistakes AS saved_fetches,
       spared_bytes - mistake_bytes AS saved_bytes,
       1.0 * (spared_fetches - mistakes) / nullif(requests, 0) AS saved_hit_ratio,
       1.0 * (spared_bytes - mistake_bytes) / nullif(bytes, 0) AS saved_byte_hit_ratio,
       mistakes,
       mistake_bytes
FROM gain_totals;
