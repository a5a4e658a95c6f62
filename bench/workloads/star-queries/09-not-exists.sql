-- An anti join: customers who bought nothing in the last half year.
SELECT c.segment, count(*) AS lapsed
FROM customers c
WHERE NOT EXISTS (SELECT 1 FROM sales s WHERE s.customer_id = c.id AND s.day >= DATE '2024-07-01')
GROUP BY c.segment
ORDER BY c.segment;
