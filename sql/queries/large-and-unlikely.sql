-- Large objects that the model does not expect back, those that Squid holds first.
SELECT url, size_bytes, score, held, requests, last_seen
FROM urls
WHERE score < 0.5
ORDER BY held DESC, size_bytes DESC
LIMIT 20;
