-- Distinct values, which partial aggregates cannot simply add up.
SELECT channel, count(DISTINCT customer_id) AS customers
FROM sales
GROUP BY channel
ORDER BY channel;
