-- The URLs that the model most expects to be requested again.
SELECT url, score, held, requests, idle_seconds, size_bytes
FROM urls
WHERE score IS NOT NULL
ORDER BY score DESC
LIMIT 20;
