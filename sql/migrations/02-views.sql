-- docs/sql.md describes every view and column.

CREATE VIEW request_log AS
SELECT r.id,
       strftime('%Y-%m-%d %H:%M:%f', (r.id >> 20) / 1000.0, 'unixepoch') AS time,
       r.id >> 20 AS time_ms,
       r.client,
       o.method,
       coalesce(r.uncacheable_url, u.url) AS url,
       o.result,
       o.status,
       o.content_type,
       r.bytes,
       r.elapsed_ms,
       o.cacheable,
       o.hit
FROM requests AS r
LEFT JOIN outcomes AS o USING (outcome_id)
LEFT JOIN url_features AS u USING (url_key);

CREATE VIEW urls AS
SELECT url,
       host,
       content_type,
       size_bytes,
       fetch_ms,
       requests,
       window_requests,
       clients,
       hits,
       bytes,
       datetime(first_seen_ms / 1000, 'unixepoch') AS first_seen,
       datetime(last_seen_ms / 1000, 'unixepoch') AS last_seen,
       ((SELECT max(id) >> 20 FROM requests) - last_seen_ms) / 1000.0 AS idle_seconds,
       (SELECT tick FROM state) - last_tick AS idle_requests,
       last_gap_seconds,
       (last_seen_ms - first_seen_ms) / 1000.0 / nullif(requests - 1, 0) AS mean_gap_seconds,
       return_chance AS score,
       coalesce(held, 0) AS held
FROM url_features
LEFT JOIN url_scores USING (url_key);

CREATE VIEW host_traffic AS
SELECT host,
       requests,
       cacheable_requests,
       hits,
       bytes,
       hit_bytes,
       1.0 * hits / requests AS hit_ratio,
       1.0 * hit_bytes / nullif(bytes, 0) AS byte_hit_ratio,
       1.0 * elapsed_ms / requests AS mean_elapsed_ms,
       datetime(first_seen_ms / 1000, 'unixepoch') AS first_seen,
       datetime(last_seen_ms / 1000, 'unixepoch') AS last_seen
FROM hosts;

CREATE VIEW host_reuse AS
SELECT host,
       count(*) AS urls,
       sum(requests > 1) AS returned_urls,
       sum(requests) AS requests,
       sum(hits) AS hits,
       1.0 - 1.0 * count(*) / sum(requests) AS repeat_ratio,
       total(size_bytes) AS unique_bytes,
       avg(score) AS mean_score
FROM urls
GROUP BY host;

CREATE VIEW hourly_traffic AS
SELECT datetime(hour_start_ms / 1000, 'unixepoch') AS hour,
       requests,
       cacheable_requests,
       hits,
       bytes,
       hit_bytes,
       1.0 * hits / requests AS hit_ratio,
       1.0 * hit_bytes / nullif(bytes, 0) AS byte_hit_ratio,
       1.0 * elapsed_ms / requests AS mean_elapsed_ms
FROM hourly_totals;

-- The papers' rows: each cacheable request with what was known as it ended, as features::Tracker has it.
CREATE VIEW paper_rows AS
WITH accesses AS (
    SELECT id, id >> 20 AS time_ms, url_key, place, elapsed_ms, whole, hit, type_code,
           coalesce(object_bytes, bytes) AS bytes,
           lead(id) OVER (PARTITION BY client ORDER BY id) AS clients_next_id,
           row_number() OVER (PARTITION BY place >> 32 ORDER BY id) - 1 AS host_requests,
           row_number() OVER by_url AS frequency,
           first_value(id >> 20) OVER by_url AS first_ms,
           (id >> 20) - lag(id >> 20) OVER by_url AS gap_ms,
           lead(id >> 20) OVER by_url - (id >> 20) AS wait_ms
    FROM requests
    JOIN outcomes USING (outcome_id)
    WHERE cacheable
    WINDOW by_url AS (PARTITION BY url_key ORDER BY id)
),
-- A visit's length becomes known when its client asks for something else.
visit_events AS (
    SELECT url_key, id, spent_ms, count(spent_ms) OVER (PARTITION BY url_key ORDER BY id) AS visits_ended
    FROM (SELECT url_key, id, NULL AS spent_ms FROM accesses
          UNION ALL
          SELECT url_key, clients_next_id, (clients_next_id >> 20) - time_ms FROM accesses WHERE clients_next_id)
),
visits AS MATERIALIZED (
    SELECT id, spent_ms AS ending_ms, max(spent_ms) OVER (PARTITION BY url_key, visits_ended) AS spent_ms
    FROM visit_events
),
-- Each *_id names the latest request that told us that fact.
known AS (
    SELECT accesses.*, spent_ms, window_seconds,
           max(iif(gap_ms <= window_seconds * 1000, NULL, frequency)) OVER so_far AS run_start,
           max(iif(whole AND NOT hit OR frequency = 1, id, NULL)) OVER so_far AS fetch_id,
           max(iif(whole, id, NULL)) OVER so_far AS size_id,
           max(iif(whole AND type_code NOT NULL, id, NULL)) OVER so_far AS type_id,
           max(bytes) OVER so_far AS most_bytes
    FROM accesses
    JOIN visits USING (id)
    JOIN settings
    WHERE ending_ms IS NULL
    WINDOW so_far AS (PARTITION BY url_key ORDER BY id)
)
SELECT id,
       time_ms,
       (SELECT url FROM url_features WHERE url_key = known.url_key) AS url,
       max(coalesce(gap_ms, 0) / 1000.0, 1.0 * window_seconds) AS recency,
       frequency,
       frequency - run_start + 1 AS window_frequency,
       (SELECT elapsed_ms FROM requests WHERE id = fetch_id) AS retrieval_ms,
       coalesce((SELECT coalesce(object_bytes, bytes) FROM requests WHERE id = size_id), most_bytes) AS size,
       coalesce((SELECT type_code FROM requests JOIN outcomes USING (outcome_id) WHERE id = type_id), place & 7) AS type,
       coalesce(spent_ms, 0) / 1000.0 AS seconds_spent,
       (time_ms - first_ms) / 1000.0 / max(frequency - 1, 1) AS mean_gap_seconds,
       host_requests,
       CASE WHEN wait_ms <= window_seconds * 1000 THEN 1
            WHEN (SELECT max(time_ms) FROM accesses) - time_ms > window_seconds * 1000 THEN 0
       END AS label
FROM known;

CREATE VIEW paper_rows_scaled AS
SELECT id,
       time_ms,
       url,
       coalesce(1.0 * (recency - min(recency) OVER ())
                / (max(recency) OVER () - min(recency) OVER ()), 0.0) AS recency,
       coalesce(1.0 * (frequency - min(frequency) OVER ())
                / (max(frequency) OVER () - min(frequency) OVER ()), 0.0) AS frequency,
       coalesce(1.0 * (window_frequency - min(window_frequency) OVER ())
                / (max(window_frequency) OVER () - min(window_frequency) OVER ()), 0.0) AS window_frequency,
       coalesce(1.0 * (retrieval_ms - min(retrieval_ms) OVER ())
                / (max(retrieval_ms) OVER () - min(retrieval_ms) OVER ()), 0.0) AS retrieval_ms,
       coalesce(1.0 * (size - min(size) OVER ())
                / (max(size) OVER () - min(size) OVER ()), 0.0) AS size,
       coalesce(1.0 * (type - min(type) OVER ())
                / (max(type) OVER () - min(type) OVER ()), 0.0) AS type,
       coalesce(1.0 * (seconds_spent - min(seconds_spent) OVER ())
                / (max(seconds_spent) OVER () - min(seconds_spent) OVER ()), 0.0) AS seconds_spent,
       coalesce(1.0 * (mean_gap_seconds - min(mean_gap_seconds) OVER ())
                / (max(mean_gap_seconds) OVER () - min(mean_gap_seconds) OVER ()), 0.0) AS mean_gap_seconds,
       coalesce(1.0 * (host_requests - min(host_requests) OVER ())
                / (max(host_requests) OVER () - min(host_requests) OVER ()), 0.0) AS host_requests,
       label
FROM paper_rows;
