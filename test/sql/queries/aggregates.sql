-- Aggregates and grouping. Each INSERT makes a segment, so that tasks have parts to merge.

CREATE TABLE sales (shop text, n int, price numeric(6,2), weight float8, paid bool);

INSERT INTO sales VALUES ('a', 1, 1.50, 0.5, true), ('b', 2, 2.25, 1.5, true);

INSERT INTO sales VALUES ('a', 1, 4.00, NULL, false), ('a', 7, NULL, 2, NULL), (NULL, NULL, NULL, NULL, NULL);

SELECT count(*), count(n), sum(n), min(shop), max(price), sum(price), sum(weight) FROM sales;
----
5 | 4 | 11 | a | 4.00 | 7.75 | 4

-- Not the average of the tasks' averages.
SELECT shop, avg(n), avg(price), avg(weight), bool_and(paid), bool_or(paid) FROM sales GROUP BY shop;
----
NULL | NULL | NULL | NULL | NULL | NULL
a | 3 | 2.75 | 1.25 | f | t
b | 2 | 2.25 | 1.5 | t | t

-- A value that two tasks both have counts once.
SELECT count(DISTINCT n), sum(DISTINCT n), avg(DISTINCT n) FROM sales;
----
3 | 10 | 3.33333333333333

SELECT count(*) FILTER (WHERE paid), avg(n) FILTER (WHERE n > 1), sum(n) FILTER (WHERE false) FROM sales;
----
2 | 4.5 | NULL

-- No rows make one row without keys, and none with them.
SELECT count(*), sum(n), avg(n), max(shop) FROM sales WHERE n > 99;
----
0 | NULL | NULL | NULL

SELECT count(*) FROM sales WHERE n > 99 GROUP BY shop;
----

SELECT count(*) FROM sales WHERE false;
----
0

SELECT 'one' FROM sales HAVING true;
----
one

SELECT count(*) FROM sales HAVING false;
----

SELECT count(*) FROM (SELECT sum(n) FROM sales) total;
----
1

-- A constant key is no position.
SELECT 2 AS k, count(*) FROM sales GROUP BY k;
----
2 | 5

SELECT n % 2 + 1, count(*) FROM sales GROUP BY n % 2;
----
1 | 1
2 | 3
NULL | 1

-- GROUP BY prefers the input column, and ORDER BY the output.
SELECT -n AS n, count(*) FROM sales GROUP BY n ORDER BY n;
----
-7 | 1
-2 | 1
-1 | 2
NULL | 1

SELECT shop FROM sales GROUP BY 1 HAVING sum(n) > 1 ORDER BY max(price) DESC;
----
a
b

SELECT DISTINCT shop, n FROM sales;
----
NULL | NULL
a | 1
a | 7
b | 2

SELECT sum(2147483647), sum(9223372036854775807) FROM sales;
----
10737418235 | 46116860184273879035

-- A filter guards its aggregate's argument.
SELECT sum(12 / (n - 1)) FILTER (WHERE n <> 1) FROM sales;
----
14

-- @columns
SELECT count(*), sum(n), sum(n::bigint), sum(n::real), avg(n), avg(n::real), min(n::smallint) FROM sales;
----
count bigint
sum bigint
sum numeric
sum real
avg numeric
avg double precision
min smallint

-- A primary key determines the other columns.
CREATE TABLE shops (id text PRIMARY KEY, city text) USING spanner;
INSERT INTO shops VALUES ('a', 'Oslo'), ('b', 'Oslo');

SELECT city, sum(n) FROM shops JOIN sales ON shop = id GROUP BY id;
----
Oslo | 2
Oslo | 9

SELECT shop, n FROM sales GROUP BY shop;
----
ERROR 42803 at 14

SELECT shop FROM sales WHERE sum(n) > 1;
----
ERROR 42803 at 30

SELECT sum(count(*)) FROM sales;
----
ERROR 42803

SELECT count(*) FROM sales GROUP BY 1;
----
ERROR 42803

-- Two volatile aggregates are not one.
SELECT sum(random()) = sum(random()) FROM sales;
----
f
