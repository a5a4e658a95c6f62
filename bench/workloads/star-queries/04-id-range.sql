-- A hundred whole rows from one block, so that the fixed cost of a query shows.
SELECT * FROM sales WHERE id BETWEEN 2001 AND 2100 ORDER BY id;
