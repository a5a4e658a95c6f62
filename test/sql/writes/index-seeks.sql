-- A scan seeks through a secondary index where the primary key does not serve.

CREATE TABLE t (id int PRIMARY KEY, a int, b text, c int) USING spanner;
CREATE INDEX t_ab ON t (a, b DESC);
INSERT INTO t SELECT i, nullif(i % 100, 0), 'k' || i / 100, i FROM generate_series(0, 999) i;
CREATE UNIQUE INDEX t_c ON t (c);

EXPLAIN SELECT id FROM t WHERE a = 3 AND b >= 'k8';
----
Fragment 0: 1 task
  Project id
    Filter a = 3 AND b >= 'k8'
      Scan spanner t (id, a, b); pushed: a = 3 AND b >= 'k8'; 1 key range of index t_ab, covering

-- @scanned
SELECT id FROM t WHERE a = 3 AND b >= 'k8';
----
803
903
scanned 2

-- A range stops short of the NULLs.
-- @scanned
SELECT count(*) FROM t WHERE a > 97;
----
20
scanned 20

-- A range of the primary key still holds when an index finds the rows.
-- @scanned
SELECT id FROM t WHERE id > 500 AND c IN (5, 600);
----
600
scanned 2

-- @scanned
SELECT count(*) FROM t WHERE b = 'k1';
----
100
scanned 1000

-- A transaction finds its own changes.
UPDATE t SET a = 3 WHERE c = 900;
DELETE FROM t WHERE c = 803;
SELECT id FROM t WHERE a = 3 AND b >= 'k8';
----
900
903
