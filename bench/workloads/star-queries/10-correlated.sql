-- A correlated aggregate: toys sold in twice their usual quantity.
SELECT count(*) AS sales, sum(s.quantity * s.price) AS revenue
FROM sales s
JOIN products p ON p.id = s.product_id
WHERE p.category = 'toys'
  AND s.quantity > (SELECT 2 * avg(o.quantity) FROM sales o WHERE o.product_id = p.id);
