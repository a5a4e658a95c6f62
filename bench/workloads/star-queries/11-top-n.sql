-- The hundred largest sales, by a computed key.
SELECT id, day, customer_id, quantity * price AS amount
FROM sales
ORDER BY amount DESC, id
LIMIT 100;
