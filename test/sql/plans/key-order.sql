-- Filter trees, covering indexes, and limits that the order of a key serves, in the kernel's plans.
-- @pitlane

CREATE TABLE t (a int, b int, s text, n int, note text, PRIMARY KEY (a, b)) USING spanner;
INSERT INTO t SELECT a, b, 'S' || (100 * a + b), nullif(100 * a + b, 7), 'x'
  FROM generate_series(0, 29) a, generate_series(0, 49) b;
CREATE INDEX t_n ON t (n) INCLUDE (s);
CREATE INDEX t_lower ON t (lower(s));
CREATE INDEX t_late ON t (s) WHERE b >= 48;

-- On the fast path.
-- @scanned
SELECT note FROM t ORDER BY n DESC LIMIT 1;
----
x
scanned 48

-- @scanned
SELECT max(b) FROM t WHERE a = 3;
----
49
scanned 24

SET execution_mode = central;

-- @scanned
SELECT s FROM t WHERE (a, b) > (29, 48) OR NOT (a <> 2 OR b > 0) OR (a BETWEEN 5 AND 6 AND b = 9);
----
S200
S2949
S509
S609
scanned 4

-- @scanned
SELECT s FROM t WHERE n IS NULL;
----
S7
scanned 1

-- An entry and a row.
-- @scanned
SELECT note FROM t WHERE lower(s) = 's101';
----
x
scanned 2

-- @scanned
SELECT s FROM t WHERE s LIKE 'S29%' AND b > 48;
----
S2949
scanned 2

-- The index lacks some of these rows.
-- @scanned
SELECT count(*) FROM t WHERE s LIKE 'S29%' AND b > 46;
----
3
scanned 1500

EXPLAIN SELECT a, b FROM t WHERE b % 2 = 0 ORDER BY a DESC, b DESC LIMIT 2;
----
Fragment 0: 1 task
  Limit 2
    Sort a DESC, b DESC
      Filter (b % 2) = 0
        Scan spanner t (a, b); first 2 in all keys, backward

-- @scanned
SELECT a, b FROM t WHERE b % 2 = 0 ORDER BY a DESC, b DESC LIMIT 2;
----
29 | 48
29 | 46
scanned 24

EXPLAIN SELECT s FROM t WHERE n > 100 ORDER BY n LIMIT 2 OFFSET 1;
----
Fragment 0: 1 task
  Project s
    Limit 2 offset 1
      Sort sort_key
        Filter n > 100
          Scan spanner t (s, n); pushed: n > 100; first 3 in 1 key range of index t_n, covering

-- No key is in this order.
-- @scanned
SELECT a, b FROM t ORDER BY a DESC, b LIMIT 1;
----
29 | 0
scanned 1500

-- A bound on one side of a join holds for the other.
-- @scanned
SELECT count(*) FROM t x JOIN t y ON x.a = y.a WHERE x.a = 3 AND x.b = 0;
----
50
scanned 51
