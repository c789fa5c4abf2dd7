-- The URLs that cost the most by being fetched again. Check their headers and maximum_object_size.
SELECT url, requests, hits, size_bytes, (requests - hits - 1) * size_bytes AS bytes_fetched_again, score
FROM urls
WHERE requests - hits > 1
ORDER BY bytes_fetched_again DESC
LIMIT 20;
