-- What Squid did with each kind of request in the last 24 hours of the record, tunnels included.
-- A condition on id is fast, since the id is the time in milliseconds shifted left by 20 bits.
SELECT method, result, status, count(*) AS requests, sum(bytes) AS bytes, round(avg(elapsed_ms)) AS mean_elapsed_ms
FROM request_log
WHERE id >= (SELECT max(id) FROM requests) - (24 * 3600 * 1000 << 20)
GROUP BY method, result, status
ORDER BY requests DESC;
