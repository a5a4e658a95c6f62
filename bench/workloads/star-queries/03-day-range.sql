-- One week of three years: nearly every block can be pruned.
SELECT day, count(*) AS sales, sum(quantity * price) AS revenue
FROM sales
WHERE day BETWEEN DATE '2023-03-06' AND DATE '2023-03-12'
GROUP BY day
ORDER BY day;
