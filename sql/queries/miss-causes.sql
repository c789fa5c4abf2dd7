-- Why the origin had to send what it sent, over the last week that the daemon has seen.
SELECT cause, sum(requests) AS requests, round(sum(bytes) / 1048576.0, 1) AS mb
FROM miss_causes WHERE hour > (SELECT datetime(max(hour), '-7 days') FROM miss_causes)
GROUP BY cause ORDER BY sum(bytes) DESC;
