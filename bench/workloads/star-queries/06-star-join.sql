-- A year of sales, joined with all three dimensions, two of them filtered.
SELECT t.region, c.segment, sum(s.quantity * s.price) AS revenue
FROM sales s
JOIN customers c ON c.id = s.customer_id
JOIN products p ON p.id = s.product_id
JOIN stores t ON t.id = s.store_id
WHERE s.day >= DATE '2024-01-01' AND p.category IN ('books', 'music') AND c.region <> 'central'
GROUP BY t.region, c.segment
ORDER BY t.region, c.segment;
