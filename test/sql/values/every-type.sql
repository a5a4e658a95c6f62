-- Every type, at its extremes, through both kinds of table and through exchanges.

CREATE TABLE numbers (k int, b bool, s smallint, i int, l bigint, r real, d float8, n numeric(38,10), u numeric);
INSERT INTO numbers VALUES
  (1, false, -32768, -2147483648, -9223372036854775808, '-Infinity', '-0', -9999999999999999999999999999.9999999999, -0.000000001),
  (2, true, 32767, 2147483647, 9223372036854775807, 3.4028235e38, 'NaN', 0.0000000001, 12.5),
  (3, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL),
  (4, true, 0, 0, 0, 'NaN', 'Infinity', 0, 0);

SELECT * FROM numbers ORDER BY k;
----
1 | f | -32768 | -2147483648 | -9223372036854775808 | -Infinity | -0 | -9999999999999999999999999999.9999999999 | -0.000000001
2 | t | 32767 | 2147483647 | 9223372036854775807 | 3.4028235e+38 | NaN | 0.0000000001 | 12.5
3 | NULL | NULL | NULL | NULL | NULL | NULL | NULL | NULL
4 | t | 0 | 0 | 0 | NaN | Infinity | 0.0000000000 | 0

-- NaN equals itself and is above infinity. Pruning by a block's range must not lose it.
SELECT k FROM numbers WHERE d > 'Infinity' OR r = 'NaN';
----
2
4

SELECT k FROM numbers WHERE d > 1e300;
----
2
4

SELECT k FROM numbers WHERE r = 'NaN';
----
4

SELECT k FROM numbers WHERE d = 0;
----
1

SELECT min(r), max(r), max(d), min(l), sum(l), min(n) FROM numbers;
----
-Infinity | NaN | NaN | -9223372036854775808 | -1 | -9999999999999999999999999999.9999999999

CREATE TABLE times (k int, d date, t time, ts timestamp, tz timestamptz, i interval);
INSERT INTO times VALUES
  (1, '-infinity', '00:00', '-infinity', '0044-03-15 12:00+00 BC', '-1 year -2 days +00:00:00.000001'),
  (2, '5874897-12-31', '24:00', '2024-02-29 23:59:59.999999', 'infinity', '1 mon'),
  (3, NULL, NULL, NULL, NULL, NULL),
  (4, 'infinity', '12:00:00.5', '1969-12-31 23:59:59.5', '1970-01-01 00:00+05:30', '720 hours');

SELECT * FROM times ORDER BY k;
----
1 | -infinity | 00:00:00 | -infinity | 0044-03-15 12:00:00+00 BC | -1 years -2 days +00:00:00.000001
2 | 5874897-12-31 | 24:00:00 | 2024-02-29 23:59:59.999999 | infinity | 1 mon
3 | NULL | NULL | NULL | NULL | NULL
4 | infinity | 12:00:00.5 | 1969-12-31 23:59:59.5 | 1969-12-31 18:30:00+00 | 720:00:00

SELECT min(d), max(t), min(ts), max(tz), min(i) FROM times;
----
-infinity | 24:00:00 | -infinity | infinity | -1 years -2 days +00:00:00.000001

-- A month is 30 days of 24 hours, to a comparison.
SELECT a.k, b.k FROM times a JOIN times b USING (i);
----
1 | 1
2 | 2
2 | 4
4 | 2
4 | 4

SELECT count(DISTINCT i) FROM times;
----
2

SELECT k FROM times WHERE i = '30 days';
----
2
4

SELECT x < y, x = y FROM (VALUES (interval '1 day -1 hour', interval '23 hours'), ('1 mon -29 days', '2 days')) v (x, y);
----
f | t
t | f

CREATE TABLE others (k int, t text, v varchar(3), y bytea, u uuid, j json, jb jsonb);
INSERT INTO others VALUES
  (1, E'a,"b"\n🙂', 'äöü', '\x00ff', 'ffffffff-0000-0000-0000-000000000001', '{"b": 1,  "a": 2}', '{"b": 1,  "a": 2}'),
  (2, '', '', '', '00000000-0000-0000-0000-000000000002', 'null', '[1.50]'),
  (3, NULL, NULL, NULL, NULL, NULL, NULL);

SELECT * FROM others ORDER BY u;
----
2 | (empty) | (empty) | \x | 00000000-0000-0000-0000-000000000002 | null | [1.50]
1 | a,"b"\n🙂 | äöü | \x00ff | ffffffff-0000-0000-0000-000000000001 | {"b": 1,  "a": 2} | {"a": 2, "b": 1}
3 | NULL | NULL | NULL | NULL | NULL | NULL

SELECT k FROM others WHERE u > '80000000-0000-0000-0000-000000000000' AND y > '\x00';
----
1

SELECT k FROM others WHERE jb = '{"a":2,"b":1}';
----
1

SELECT DISTINCT j FROM others;
----
ERROR 42883

CREATE TABLE arrays (k int, i int[], t text[], f float8[], s interval[], n numeric(4,1)[]);
INSERT INTO arrays VALUES
  (1, '{1,NULL}', '{"a b",NULL,"NULL",""}', '{NaN,-Infinity}', '{"-1 day",NULL}', '{1.25}'),
  (2, '{}', '{}', '{}', '{}', '{}'),
  (3, NULL, NULL, NULL, NULL, NULL),
  (4, '{1,2}', '{é}', '{0}', '{"00:00:00.000001"}', '{NULL}');

SELECT * FROM arrays ORDER BY i;
----
2 | {} | {} | {} | {} | {}
4 | {1,2} | {é} | {0} | {00:00:00.000001} | {NULL}
1 | {1,NULL} | {"a b",NULL,"NULL",""} | {NaN,-Infinity} | {"-1 days",NULL} | {1.3}
3 | NULL | NULL | NULL | NULL | NULL

SELECT k, i[1], i[0], i[-1], i[3], i[nullif(k, 1)], cardinality(t) FROM arrays;
----
1 | 1 | NULL | NULL | NULL | NULL | 4
2 | NULL | NULL | NULL | NULL | NULL | 0
3 | NULL | NULL | NULL | NULL | NULL | NULL
4 | 1 | NULL | NULL | NULL | NULL | 1

-- Within an array, NULL equals NULL.
SELECT k, i = '{1,NULL}', i > '{1,2}', i IN ('{1,NULL}', '{}') FROM arrays;
----
1 | t | t | t
2 | f | f | t
3 | NULL | NULL | NULL
4 | f | f | f

SELECT * FROM unnest(ARRAY[2, NULL, 1]);
----
1
2
NULL

-- From each kind of table to the other.
CREATE TABLE columnar USING procella AS SELECT k, d, ts, times.i, s, f FROM times JOIN arrays USING (k);
CREATE TABLE rowwise USING spanner AS SELECT * FROM columnar;

SELECT * FROM rowwise ORDER BY k;
----
1 | -infinity | -infinity | -1 years -2 days +00:00:00.000001 | {"-1 days",NULL} | {NaN,-Infinity}
2 | 5874897-12-31 | 2024-02-29 23:59:59.999999 | 1 mon | {} | {}
3 | NULL | NULL | NULL | NULL | NULL
4 | infinity | 1969-12-31 23:59:59.5 | 720:00:00 | {00:00:00.000001} | {0}
