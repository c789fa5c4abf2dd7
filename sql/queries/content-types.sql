-- Cacheable traffic by media type.
SELECT content_type,
       count(*) AS urls,
       sum(requests) AS requests,
       sum(bytes) AS bytes,
       round(total(hits) / total(requests), 3) AS hit_ratio,
       round(avg(score), 3) AS mean_score
FROM urls
GROUP BY content_type
ORDER BY 4 DESC
LIMIT 20;
