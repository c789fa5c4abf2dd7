-- Hit ratios for each day (UTC). These totals outlive retention.
SELECT date(hour) AS day,
       sum(requests) AS requests,
       round(total(hits) / total(requests), 3) AS hit_ratio,
       round(total(hit_bytes) / total(bytes), 3) AS byte_hit_ratio
FROM hourly_traffic
GROUP BY day
ORDER BY day;
