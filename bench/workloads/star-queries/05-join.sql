-- Every sale, joined with one dimension.
SELECT p.category, sum(s.quantity * (s.price - p.cost)) AS margin
FROM sales s
JOIN products p ON p.id = s.product_id
GROUP BY p.category
ORDER BY p.category;
