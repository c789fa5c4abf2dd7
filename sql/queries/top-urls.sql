-- The most requested URLs, with the model's score for each.
SELECT url, requests, clients, hits, size_bytes, score
FROM urls
ORDER BY requests DESC
LIMIT 20;
