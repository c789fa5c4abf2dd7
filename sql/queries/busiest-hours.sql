-- The hours with the most requests.
SELECT hour, requests, round(requests / 3600.0, 1) AS per_second, bytes, round(mean_elapsed_ms) AS mean_elapsed_ms
FROM hourly_traffic
ORDER BY requests DESC
LIMIT 20;
