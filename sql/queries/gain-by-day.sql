-- What the origin was spared on each of the last 30 days of steering, against a stock Squid.
SELECT date(hour) AS day, sum(requests) AS requests, sum(saved_fetches) AS saved_fetches,
       round(sum(saved_bytes) / 1048576.0, 1) AS saved_mb, sum(mistakes) AS mistakes
FROM hourly_gain WHERE steered
GROUP BY day ORDER BY day DESC LIMIT 30;
