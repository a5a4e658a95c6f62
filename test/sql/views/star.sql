-- @pitlane
-- Joins that a rewrite adds for a dimension, and those that it drops.

CREATE TABLE shops (id int PRIMARY KEY, city text, floors int) USING spanner;
CREATE TABLE items (code text UNIQUE, kind text) USING spanner;
CREATE TABLE sales (shop bigint, item text, amount int) USING napa;
INSERT INTO shops VALUES (0, 'Oslo', 0), (1, 'Oslo', 2), (2, 'Lima', 5);
INSERT INTO items VALUES ('a', 'food'), ('b', 'food'), (NULL, 'gift'), (NULL, 'gift');
INSERT INTO sales SELECT n % 4, (ARRAY['a', 'b', 'c'])[n % 5], n % 7 FROM generate_series(1, 1000) AS n;
CREATE VIEW star AS
  SELECT s.*, city, kind FROM sales s LEFT JOIN shops ON shop = id LEFT JOIN items ON item = code;

EXPLAIN SELECT kind, sum(amount) FROM star GROUP BY 1;
----
Fragment 0: 1 task
  Project kind, sum
    Aggregate sum(amount) by kind
      Join left on item = code
        Scan napa sales (item, amount); 1 of 1 blocks in 1 of 1 segments
        Scan spanner items (code, kind); all keys

-- A join on anything less than a unique key may repeat a row, and stays.
SELECT (SELECT count(*) FROM sales LEFT JOIN shops ON id >= shop),
  (SELECT count(*) FROM sales LEFT JOIN items ON item IS NOT DISTINCT FROM code),
  (SELECT count(*) FROM sales LEFT JOIN shops ON id = id + shop),
  (SELECT count(*) FROM sales LEFT JOIN shops ON id::bool = (shop > 0));
----
1750 | 1400 | 1500 | 1750

CREATE MATERIALIZED VIEW by_shop AS SELECT shop, sum(amount) FROM sales GROUP BY 1;

-- @scanned
SELECT city, count(*), sum(amount) FROM star GROUP BY 1;
----
Lima | 250 | 750
NULL | 250 | 748
Oslo | 500 | 1505
scanned 7

-- @scanned
SELECT sum(amount) FROM star WHERE city IS NULL;
----
748
scanned 7

DROP MATERIALIZED VIEW by_shop;
CREATE MATERIALIZED VIEW joined AS
  SELECT shop, code, sum(amount) FROM sales JOIN shops ON shop = id JOIN items ON item = code
  WHERE floors > 0 GROUP BY 1, 2;

-- Only the table whose column is missing is joined again, and its guard comes with it.
-- @scanned
SELECT city, sum(amount) FROM sales JOIN shops ON shop = id JOIN items ON item = code
WHERE floors > 0 AND 10 / floors > 1 GROUP BY 1;
----
Lima | 302
Oslo | 298
scanned 7

-- @scanned
SELECT kind, max(city), sum(amount) FROM sales JOIN shops ON shop = id JOIN items ON item = code
WHERE floors > 0 GROUP BY 1;
----
food | Oslo | 600
scanned 11

CREATE MATERIALIZED VIEW paired AS SELECT item, regr_count(amount, nullif(shop, shop)) FROM sales GROUP BY 1;

-- A count of nothing is zero, from a view too.
SELECT * FROM paired WHERE item = 'a';
----
a | 0

SET reuse = off;

-- @scanned
SELECT count(*) FROM star;
----
1000
scanned 1007
