-- Table functions and aggregates that are made of SQL.
CREATE SCHEMA sets;

SET search_path = sets;

CREATE TABLE orders (id int PRIMARY KEY, who text, day date, amount int) USING spanner;
INSERT INTO orders VALUES (1, 'ann', '2024-01-01', 5), (2, 'ann', '2024-02-01', 7), (3, 'bob', '2024-03-01', NULL), (4, 'ann', '2024-04-01', 2);
CREATE FUNCTION orders_of(person text) RETURNS SETOF orders LANGUAGE sql STABLE AS 'SELECT * FROM orders WHERE who = person';
CREATE FUNCTION latest(person text, n int DEFAULT 2) RETURNS TABLE (id int, since date) STABLE
  BEGIN ATOMIC SELECT id, day FROM orders WHERE who = person ORDER BY day DESC LIMIT n; END;
CREATE FUNCTION up_to(n int) RETURNS SETOF int LANGUAGE sql STRICT AS 'SELECT generate_series(1, coalesce(n, 9))';
CREATE FUNCTION prefixes(n int, OUT prefix int[]) RETURNS SETOF int[] LANGUAGE sql
  AS 'SELECT ARRAY[0, i] FROM generate_series(1, n) i';
CREATE FUNCTION loose() RETURNS SETOF record LANGUAGE sql AS 'SELECT id, who FROM orders WHERE id < 3';
CREATE FUNCTION same(x float8) RETURNS SETOF float8 LANGUAGE sql AS 'SELECT x FROM orders';
CREATE FUNCTION noise(x int) RETURNS SETOF float8 LANGUAGE sql AS 'SELECT x + random()';
CREATE FUNCTION factorials(n int) RETURNS SETOF bigint LANGUAGE sql
  AS 'WITH RECURSIVE f(i, v) AS (SELECT 1, 1::bigint UNION ALL SELECT i + 1, v * (i + 1) FROM f WHERE i < n) SELECT v FROM f';

SELECT * FROM orders_of('ann') WHERE id > 1 ORDER BY id;
----
2 | ann | 2024-02-01 | 7
4 | ann | 2024-04-01 | 2

SELECT * FROM latest('ann') WITH ORDINALITY ORDER BY ordinality;
----
4 | 2024-04-01 | 1
2 | 2024-02-01 | 2

-- @columns
SELECT * FROM latest('ann'), up_to(1), up_to(1) AS u, prefixes(1) AS p;
----
id integer
since date
up_to integer
u integer
prefix integer[]

SELECT o.id, l.id FROM orders o LEFT JOIN latest(o.who, o.id - 1) l ON true ORDER BY 1, 2;
----
1 | NULL
2 | 4
3 | 3
4 | 1
4 | 2
4 | 4

SELECT id, n FROM orders, up_to(amount - 3) n ORDER BY 1, 2;
----
1 | 1
1 | 2
2 | 1
2 | 2
2 | 3
2 | 4

SELECT id, up_to(amount - 4), prefixes(2) FROM orders WHERE id <> 4 ORDER BY 1, 2, 3;
----
1 | 1 | {0,1}
1 | NULL | {0,2}
2 | 1 | {0,1}
2 | 2 | {0,2}
2 | 3 | NULL
3 | NULL | {0,1}
3 | NULL | {0,2}

SELECT (latest(who, 1)).since, orders_of('bob') FROM orders WHERE id = 1;
----
2024-04-01 | (3,bob,2024-03-01,)

SELECT * FROM ROWS FROM (latest('ann'), up_to(3)) WITH ORDINALITY ORDER BY ordinality;
----
4 | 2024-04-01 | 1 | 1
2 | 2024-02-01 | 2 | 2
NULL | NULL | 3 | 3

SELECT * FROM loose() AS t(n int, word text) ORDER BY n;
----
1 | ann
2 | ann

SELECT count(*), count(DISTINCT same), (SELECT count(*) FROM up_to(NULL)), ARRAY(SELECT id FROM latest('ann', 3)) FROM same(random());
----
4 | 1 | 0 | {4,2,1}

SELECT n, max(f) FROM up_to((SELECT max(id) FROM orders)) n, factorials(n) f GROUP BY n ORDER BY n;
----
1 | 1
2 | 2
3 | 6
4 | 24

-- Rows with the same arguments still make calls of their own.
SELECT count(DISTINCT a), count(DISTINCT b) FROM orders, same(length(who) + random()) a LEFT JOIN up_to(1) ON true, noise(length(who)) b;
----
4 | 16

SELECT 1 FROM orders WHERE up_to(1) = 1;
----
ERROR 0A000

SELECT * FROM latest('ann') AS t(n int, day date);
----
ERROR 42601

CREATE FUNCTION times(state bigint, x int) RETURNS bigint LANGUAGE sql STRICT AS 'SELECT state * x';
CREATE FUNCTION times(a bigint, b bigint) RETURNS bigint STRICT RETURN a * b;
CREATE AGGREGATE product(int) (sfunc = times, stype = bigint, combinefunc = times, initcond = 1);
CREATE FUNCTION keep_first(anyelement, anyelement) RETURNS anyelement LANGUAGE sql STRICT AS 'SELECT $1';
CREATE AGGREGATE earliest(anyelement) (sfunc = keep_first, stype = anyelement);
CREATE FUNCTION middle(items int[]) RETURNS int LANGUAGE sql
  AS 'SELECT item FROM unnest(items) item WHERE item IS NOT NULL ORDER BY 1 OFFSET (cardinality(items) - 1) / 2';
CREATE AGGREGATE median(int) (sfunc = array_append, stype = int[], initcond = '{}', combinefunc = array_cat, finalfunc = middle);
CREATE FUNCTION one_more(n int) RETURNS int RETURN n + 1;
CREATE AGGREGATE tally(*) (sfunc = one_more, stype = int, initcond = 0);
CREATE AGGREGATE plus(bigint) (sfunc = int8pl, stype = bigint, combinefunc = int8pl);

SELECT who, product(amount), earliest(day ORDER BY id DESC), earliest(who), median(amount), tally(*), plus(id) FROM orders GROUP BY who ORDER BY who;
----
ann | 70 | 2024-04-01 | ann | 5 | 3 | 7
bob | 1 | 2024-03-01 | bob | NULL | 1 | 3

SELECT product(amount), earliest(id), median(id), tally(*) FROM orders WHERE id > 9;
----
1 | NULL | NULL | 0

SELECT id, product(id) OVER (ORDER BY id), median(id) OVER (), product(id) FILTER (WHERE id > 2) OVER () FROM orders ORDER BY id;
----
1 | 1 | 2 | 12
2 | 2 | 2 | 12
3 | 6 | 2 | 12
4 | 24 | 2 | 12

CREATE AGGREGATE bad(int) (sfunc = times, stype = bigint);
----
ERROR 42P13

CREATE AGGREGATE bad(text) (sfunc = times, stype = bigint, initcond = 1);
----
ERROR 42883

CREATE AGGREGATE bad(int) (sfunc = times, stype = bigint, initcond = 'one');
----
ERROR 22P02

CREATE AGGREGATE bad(int) (stype = bigint);
----
ERROR 42P13

-- @pitlane
CREATE FUNCTION since(first date, events anytable) RETURNS SETOF record LANGUAGE sql AS 'SELECT * FROM events WHERE day >= first';
CREATE FUNCTION above_mean(items anytable) RETURNS TABLE (id int) LANGUAGE sql
  AS 'SELECT id FROM items WHERE amount > (SELECT avg(amount) FROM items)';
CREATE FUNCTION size_of(items anytable) RETURNS bigint LANGUAGE sql AS 'SELECT count(*) FROM items';
CREATE FUNCTION heads(items anytable) RETURNS text LANGUAGE javascript AS 'return items.map((item) => item.who[0]).join("")';
CREATE VIEW recent AS SELECT id FROM since('2024-03-01', (TABLE orders));

-- @pitlane
SELECT * FROM since('2024-02-01', (TABLE orders)) ORDER BY id;
----
2 | ann | 2024-02-01 | 7
3 | bob | 2024-03-01 | NULL
4 | ann | 2024-04-01 | 2

-- @pitlane
SELECT * FROM since(events => (SELECT day + 31 AS day, who FROM since('2024-03-01', (TABLE orders))), first => '2024-05-01');
----
2024-05-02 | ann

-- @pitlane
SELECT id, size_of((TABLE recent)), heads((SELECT who FROM orders ORDER BY id)) FROM above_mean((TABLE orders)) ORDER BY id;
----
1 | 2 | aaba
2 | 2 | aaba

-- @pitlane
SELECT o.id, s.id FROM orders o, since(o.day + 1, (SELECT * FROM orders i WHERE i.who = o.who)) s ORDER BY 1, 2;
----
1 | 2
1 | 4
2 | 4

-- @pitlane
SELECT * FROM since('2024-01-01', (SELECT 1 AS id));
----
ERROR 42703 at 15
MESSAGE function since, line 1: column "day" does not exist

-- @pitlane
SELECT * FROM since('2024-01-01', 5);
----
ERROR 42883

-- Filters go through both functions to the scan.
EXPLAIN SELECT id FROM since('2024-02-01', (SELECT * FROM orders_of('ann'))) WHERE id > 2;
----
Fragment 0: 1 task
  Project id
    Filter who = 'ann' AND day >= '2024-02-01'
      Scan spanner orders (id, who, day); pushed: id > 2; 1 key range

-- A function's rows are what its table has now, and a view does not take them for the old ones.
CREATE FUNCTION buyer(o orders) RETURNS text LANGUAGE sql AS 'SELECT o.who';
CREATE VIEW marked AS SELECT *, 1 AS mark FROM orders_of('bob');
ALTER TABLE orders ADD extra int DEFAULT 9;

SELECT extra, buyer(o) FROM orders_of('bob') o;
----
9 | bob

-- @pitlane
SELECT mark FROM marked;
----
ERROR 55000

DROP SCHEMA sets CASCADE;
