-- @pitlane
-- A Napa table's options, and what it refuses.

CREATE TABLE sales (day int, shop int, amount int) USING napa
WITH (order_by = 'shop, day', max_deltas = 2, freshness = '200 ms');
INSERT INTO sales SELECT i / 1000, i % 4, 1 FROM generate_series(0, 32767) i;

-- Each delta is sorted, so a filter on the order reads little of it.
-- @scanned
SELECT count(*) FROM sales WHERE shop = 2;
----
8192
scanned 8192

-- A transaction sees its own deltas, however many. Others see them once they have been merged.
INSERT INTO sales VALUES (50, 1, 1);
INSERT INTO sales VALUES (51, 1, 1);
DELETE FROM sales WHERE shop = 0;
SELECT count(*) FROM sales;
----
24578

CALL catch_up('sales');

SELECT count(*) FROM sales;
----
24578

ALTER TABLE sales SET (order_by = 'day'), RESET (max_deltas, freshness);

-- @scanned
SELECT count(*) FROM sales WHERE day = 3;
----
750
scanned 8192

ALTER TABLE sales DROP day;
INSERT INTO sales VALUES (0, 5);
SELECT shop, sum(amount) FROM sales GROUP BY shop;
----
0 | 5
1 | 8194
2 | 8192
3 | 8192

CALL compact('sales');
CALL verify('sales');

ALTER TABLE sales SET (max_deltas = 0);
----
ERROR 22023

ALTER TABLE sales SET (freshness = 'soon');
----
ERROR 22007

ALTER TABLE sales SET (order_by = 'shop desc');
----
ERROR 42703

CREATE TABLE bad (a json) USING napa WITH (order_by = 'a');
----
ERROR 0A000

CREATE TABLE bad (a int PRIMARY KEY) USING napa;
----
ERROR 0A000

CREATE INDEX ON sales (shop);
----
ERROR 0A000

-- A retraction takes back the very value that was deleted, and not one that merely equals it.
CREATE TABLE alike (id int, f float8, span interval, doc jsonb) USING napa;
INSERT INTO alike VALUES (1, 0, '1 month', '1.0'), (2, 1, '30 days', '1.00'), (3, 'NaN', NULL, NULL), (4, 'NaN', NULL, NULL);

DELETE FROM alike WHERE id IN (1, 3);
SELECT (SELECT string_agg(f::text, ',' ORDER BY f) FROM alike), (SELECT max(span) FROM alike), (SELECT max(doc::text) FROM alike);
----
1,NaN | 30 days | 1.00

-- Compression may change the sign of a zero, which must not bring a deleted row back.
INSERT INTO alike (id, f) SELECT i, (ARRAY['0', '-0'])[i % 2 + 1]::float8 FROM generate_series(10, 99) i;
DELETE FROM alike WHERE id BETWEEN 11 AND 99;
DELETE FROM alike WHERE id = 10;
SELECT count(f) FROM alike;
----
2

-- A row that is updated to itself, or by chance, is still there once.
UPDATE alike SET f = random(), id = id;
UPDATE alike SET id = id;
DELETE FROM alike WHERE id = 2;
SELECT id, f < 1 FROM alike;
----
4 | t
