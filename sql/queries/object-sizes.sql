-- Cacheable objects by size, in steps of ten. Use it to choose maximum_object_size.
SELECT CAST(CAST('1e' || length(size_bytes) AS REAL) AS INTEGER) AS under_bytes,
       count(*) AS urls,
       sum(size_bytes) AS unique_bytes,
       sum(requests) - count(*) AS repeat_requests,
       sum((requests - 1) * size_bytes) AS repeat_bytes
FROM urls
GROUP BY under_bytes
ORDER BY under_bytes;
