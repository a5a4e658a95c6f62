-- A group for every customer.
SELECT customer_id, count(*) AS sales, sum(quantity * price) AS spent
FROM sales
GROUP BY customer_id
ORDER BY spent DESC, customer_id
LIMIT 20;
