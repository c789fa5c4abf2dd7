-- The hosts that send the most bytes, and how much of that the cache serves.
SELECT host, requests, bytes, round(hit_ratio, 3) AS hit_ratio, round(byte_hit_ratio, 3) AS byte_hit_ratio
FROM host_traffic
ORDER BY bytes DESC
LIMIT 20;
