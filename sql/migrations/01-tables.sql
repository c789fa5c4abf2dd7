-- docs/sql.md describes every table, view and column.
-- Nothing here may need a newer SQLite than 3.40, which is the shell that Debian 12 ships.

PRAGMA application_id = 0x496e6b6c; -- "Inkl"

CREATE TABLE state (
    client_salt      INTEGER NOT NULL,
    tick             INTEGER NOT NULL DEFAULT 0,
    urls             INTEGER NOT NULL DEFAULT 0,
    expired_until_id INTEGER NOT NULL DEFAULT 0,
    recordings       INTEGER NOT NULL DEFAULT 0
);
INSERT INTO state (client_salt) VALUES (random());

CREATE TABLE log_checkpoints (
    id   INTEGER PRIMARY KEY,
    json TEXT NOT NULL
);

CREATE TABLE ingested_logs (
    fingerprint INTEGER PRIMARY KEY
);

CREATE TABLE outcomes (
    outcome_id   INTEGER PRIMARY KEY,
    method       TEXT    NOT NULL,
    result       TEXT    NOT NULL,
    status       INTEGER NOT NULL,
    content_type TEXT    NOT NULL,
    type_code    INTEGER,
    cacheable    INTEGER NOT NULL,
    hit          INTEGER NOT NULL,
    whole        INTEGER NOT NULL
);
CREATE INDEX outcomes_by_text ON outcomes (content_type, status, result, method);

-- The id is the time in milliseconds, shifted left by 20 bits, plus a sequence number. So the
-- table is in time order and needs no index.
CREATE TABLE requests (
    id              INTEGER PRIMARY KEY,
    outcome_id      INTEGER,
    url_key         INTEGER,
    client          INTEGER,
    bytes           INTEGER,
    elapsed_ms      INTEGER,
    place           INTEGER,
    object_bytes    INTEGER,
    fresh_seconds   INTEGER,
    uncacheable_url TEXT,
    followed        INTEGER
);

CREATE TABLE url_features (
    url_key               INTEGER PRIMARY KEY,
    requests              INTEGER,
    window_requests       INTEGER,
    first_seen_ms         INTEGER,
    last_seen_ms          INTEGER,
    last_tick             INTEGER,
    last_gap_seconds      REAL,
    last_gap_requests     INTEGER,
    previous_gap_requests INTEGER,
    size_bytes            INTEGER,
    fetch_ms              INTEGER,
    model_place           INTEGER,
    model_heat            INTEGER,
    model_clients         INTEGER,
    model_visit           INTEGER,
    fresh_seconds         INTEGER,
    clients               INTEGER,
    hits                  INTEGER,
    bytes                 INTEGER,
    client_sketch         TEXT,
    content_type          TEXT,
    host                  TEXT,
    url                   TEXT
);

CREATE TABLE url_scores (
    url_key       INTEGER PRIMARY KEY,
    return_chance REAL,
    held          INTEGER
);

CREATE TABLE last_visits (
    client  INTEGER PRIMARY KEY,
    url_key INTEGER NOT NULL,
    time_ms INTEGER NOT NULL
);

CREATE TABLE hosts (
    host               TEXT PRIMARY KEY,
    requests           INTEGER NOT NULL,
    cacheable_requests INTEGER NOT NULL,
    hits               INTEGER NOT NULL,
    bytes              INTEGER NOT NULL,
    cacheable_bytes    INTEGER NOT NULL,
    hit_bytes          INTEGER NOT NULL,
    elapsed_ms         INTEGER NOT NULL,
    first_seen_ms      INTEGER NOT NULL,
    last_seen_ms       INTEGER NOT NULL
) WITHOUT ROWID;

CREATE TABLE hourly_totals (
    hour_start_ms      INTEGER PRIMARY KEY,
    requests           INTEGER NOT NULL,
    cacheable_requests INTEGER NOT NULL,
    hits               INTEGER NOT NULL,
    bytes              INTEGER NOT NULL,
    cacheable_bytes    INTEGER NOT NULL,
    hit_bytes          INTEGER NOT NULL,
    elapsed_ms         INTEGER NOT NULL,
    expired_requests   INTEGER NOT NULL DEFAULT 0
);

CREATE TABLE models (
    version           INTEGER PRIMARY KEY AUTOINCREMENT,
    kind              TEXT    NOT NULL,
    active            INTEGER NOT NULL DEFAULT 0,
    saved_at          TEXT    NOT NULL DEFAULT (datetime('now')),
    examples          INTEGER NOT NULL,
    log_loss          REAL,
    auc               REAL,
    calibration_error REAL,
    baseline_log_loss REAL,
    baseline_auc      REAL,
    json              TEXT    NOT NULL
);
CREATE UNIQUE INDEX one_active_model_of_a_kind ON models (kind) WHERE active;

CREATE TABLE settings (
    window_seconds INTEGER NOT NULL CHECK (window_seconds > 0)
);
INSERT INTO settings VALUES (1800);
