-- A filter that no block's minimum and maximum can answer.
SELECT count(*) AS sales, sum(price) AS total
FROM sales
WHERE note LIKE '%fragile%77%' AND quantity > 2;
