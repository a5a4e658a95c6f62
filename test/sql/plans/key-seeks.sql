-- A Spanner scan reads only the ranges that filters on a prefix of its key allow.

CREATE TABLE t (a int, b text, n int, PRIMARY KEY (a, b)) USING spanner;
INSERT INTO t SELECT i / 10 - 50, 'k' || i % 10, i FROM generate_series(0, 999) i;

EXPLAIN SELECT n FROM t WHERE a = 3 AND b >= 'k8' AND n > 0;
----
Fragment 0: 1 task
  Project n
    Filter n > 0
      Scan spanner t (n); pushed: a = 3 AND b >= 'k8'; 1 key range

-- @scanned
SELECT n FROM t WHERE a = 3 AND b = 'k4';
----
534
scanned 1

-- @scanned
SELECT n FROM t WHERE a = 3 AND b >= 'k8';
----
538
539
scanned 2

-- @scanned
SELECT n FROM t WHERE a IN (7, -7, 7, NULL) AND b IN ('k1', 'k');
----
431
571
scanned 2

-- @scanned
SELECT min(a), max(a) FROM t WHERE -2 < a AND a <= 1::bigint;
----
-1 | 1
scanned 30

-- @scanned
SELECT count(*) FROM t WHERE a > 5 AND a < 5;
----
0
scanned 0

-- A range on the first column leaves the second to a filter.
-- @scanned
SELECT n FROM t WHERE a >= 48 AND b = 'k0';
----
980
990
scanned 20

-- @scanned
SELECT count(*) FROM t WHERE b = 'k0';
----
100
scanned 1000

SELECT count(*) FROM t WHERE a <> 0 AND a BETWEEN -1.5 AND 1.5;
----
20

SELECT count(*) FROM t WHERE a = 1 OR n = 0;
----
11

SET pushdown = off;

-- @scanned
SELECT n FROM t WHERE a = 3 AND b = 'k4';
----
534
scanned 1000
