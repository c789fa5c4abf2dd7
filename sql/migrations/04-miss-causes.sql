-- docs/sql.md describes every table, view and column.

CREATE TABLE miss_totals (
    hour_start_ms INTEGER NOT NULL,
    steered       INTEGER NOT NULL,
    cause         TEXT    NOT NULL,
    requests      INTEGER NOT NULL,
    bytes         INTEGER NOT NULL,
    PRIMARY KEY (hour_start_ms, steered, cause)
) WITHOUT ROWID;

CREATE VIEW miss_causes AS
SELECT datetime(hour_start_ms / 1000, 'unixepoch') AS hour, cause, sum(requests) AS requests, sum(bytes) AS bytes
FROM miss_totals GROUP BY hour_start_ms, cause;
