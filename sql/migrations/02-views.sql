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
