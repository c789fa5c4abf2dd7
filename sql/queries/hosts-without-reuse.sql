-- Hosts whose objects are seldom requested twice, by the space that they would take.
SELECT host, urls, returned_urls, unique_bytes, round(repeat_ratio, 3) AS repeat_ratio, round(mean_score, 3) AS mean_score
FROM host_reuse
WHERE repeat_ratio < 0.25
ORDER BY unique_bytes DESC
LIMIT 20;
