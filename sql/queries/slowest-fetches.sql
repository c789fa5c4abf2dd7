-- The URLs for which a cache saves the most waiting.
SELECT url, fetch_ms, requests, hits, round((requests - 1) * fetch_ms / 1000.0, 1) AS seconds_at_stake, score
FROM urls
ORDER BY seconds_at_stake DESC
LIMIT 20;
