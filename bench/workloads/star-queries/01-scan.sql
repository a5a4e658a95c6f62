-- Every row, into a few groups.
SELECT channel, count(*) AS sales, sum(quantity) AS units,
       sum(quantity * price * (1 - discount)) AS revenue, avg(discount) AS average_discount
FROM sales
GROUP BY channel
ORDER BY channel;
