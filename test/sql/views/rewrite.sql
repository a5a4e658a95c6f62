-- @pitlane
-- Which queries a view answers, and that it answers them as the tables would.

CREATE TABLE shops (id int PRIMARY KEY, city text) USING spanner;
CREATE TABLE sales (day date, shop int, amount int, weight float8) USING napa
  WITH (order_by = 'day', freshness = '1 hour');
INSERT INTO shops VALUES (0, 'Oslo'), (1, 'Oslo'), (2, 'Lima');
INSERT INTO sales
  SELECT DATE '2025-01-01' + n / 1000, n % 3, nullif(n % 7, 0), 0.5 FROM generate_series(0, 3999) AS n;

CREATE MATERIALIZED VIEW daily AS
  SELECT shop, day, sum(amount) AS total, max(amount) AS top FROM sales GROUP BY shop, day;
CREATE MATERIALIZED VIEW high AS SELECT day, amount, weight FROM sales WHERE amount > 4;
CREATE MATERIALIZED VIEW by_city AS
  SELECT city, sum(weight) FROM sales JOIN shops ON shop = id GROUP BY city;

-- A further roll-up, a leftover filter, and an average from a sum and its hidden count.
EXPLAIN SELECT shop, avg(amount) FROM sales WHERE day > '2025-01-02' GROUP BY shop;
----
Fragment 0: 1 task
  Project shop, (case((sum::bigint > 0), sum::bigint, NULL)::numeric / coalesce(sum::bigint, 0)::numeric)
    Filter sum::bigint > 0
      Aggregate sum(total), sum(count), sum(count), sum(count) by shop
        Filter day > '2025-01-02'
          Scan mesa daily (shop, day, count, total, count); pushed: day > '2025-01-02'; 1 of 1 blocks in 1 of 1 segments

-- @scanned
SELECT shop, round(avg(amount), 3), count(*), max(amount) FROM sales WHERE day > '2025-01-02' GROUP BY shop;
----
0 | 3.502 | 667 | 6
1 | 3.500 | 666 | 6
2 | 3.498 | 667 | 6
scanned 12

-- With no rows there is still one group, whose count is zero.
-- @scanned
SELECT count(*), sum(amount), max(amount) FROM sales WHERE shop = 9;
----
0 | NULL | NULL
scanned 0

-- @scanned
SELECT count(DISTINCT shop), min(day), count(day), sum(amount) FILTER (WHERE shop = 1) FROM sales;
----
3 | 2025-01-01 | 4000 | 3995
scanned 12

-- A table that the view lacks is joined to its keys.
-- @scanned
SELECT city, sum(amount) FROM shops JOIN sales ON id = shop GROUP BY city;
----
Lima | 3998
Oslo | 7996
scanned 15

-- @scanned
SELECT sum(weight) FROM shops, sales WHERE id = shop AND city = 'Lima';
----
666.5
scanned 2

-- A narrower range follows from the view's, and a wider one does not.
-- @scanned
SELECT count(*), sum(weight) FROM sales WHERE amount >= 6;
----
571 | 285.5
scanned 1142

-- @scanned
SELECT count(*), sum(weight) FROM sales WHERE amount >= 4;
----
1713 | 856.5
scanned 4000

-- The join view lacks the sales of no shop, so it cannot stand for the table alone.
-- @scanned
SELECT sum(weight) FROM sales;
----
2000
scanned 4000

SET reuse = off;

-- @scanned
SELECT sum(amount) FROM sales;
----
11994
scanned 4000

RESET reuse;

-- Until the views have it, a new row is hidden from the table's readers too.
INSERT INTO sales VALUES ('2025-01-09', 2, 50, 0.25);

SELECT (SELECT max(amount * 1) FROM sales), (SELECT max(top) FROM daily);
----
6 | 6

SELECT pending_deltas, lag > '0' FROM sys.tables WHERE name = 'sales';
----
1 | t

-- A writer reads the latest rows, from a view that is topped up.
-- @scanned
UPDATE shops SET city = city WHERE id = 9; SELECT sum(amount), max(amount) FROM sales;
----
12044 | 50
scanned 13

CALL catch_up('sales');

SELECT (SELECT max(amount * 1) FROM sales), (SELECT max(top) FROM daily);
----
50 | 50

-- A shop that moves shows at once in a query on the tables.
UPDATE shops SET city = 'Pune' WHERE id = 2;

SELECT city, sum(weight) FROM sales JOIN shops ON shop = id GROUP BY city;
----
Oslo | 1333.5
Pune | 666.75

-- The greatest value of a group goes, and then the whole group.
INSERT INTO sales VALUES ('2025-01-09', 2, 7, 0), ('2025-01-09', 2, NULL, 0);
DELETE FROM sales WHERE amount = 50;

CALL catch_up('sales');

SELECT total, top FROM daily WHERE day = '2025-01-09';
----
7 | 7

DELETE FROM sales WHERE amount = 7;

CALL catch_up('daily');

SELECT total, top FROM daily WHERE day = '2025-01-09';
----
NULL | NULL

DELETE FROM sales WHERE day = '2025-01-09';

CALL catch_up('sales');

SELECT count(*), max(day) FROM daily;
----
12 | 2025-01-04

CALL verify('sales');

TRUNCATE sales;

SELECT count(*) FROM daily;
----
0
