-- A Procella scan skips the blocks whose least and greatest values rule a filter out.

CREATE TABLE t (n int, day date, tag text, rare int) USING procella;
INSERT INTO t SELECT i, date '2024-01-01' + i / 1000, 'tag' || i / 10000, CASE WHEN i = 5 THEN i END
FROM generate_series(0, 29999) i;

EXPLAIN SELECT tag FROM t WHERE n = 20000;
----
Fragment 0: 1 task
  Project tag
    Filter n = 20000
      Scan procella t (n, tag); pushed: n = 20000; 1 of 4 blocks in 1 of 1 segments

-- @scanned
SELECT tag FROM t WHERE n = 20000;
----
tag2
scanned 8192

-- The last row of one block and the first of the next.
-- @scanned
SELECT n FROM t WHERE n BETWEEN 8191 AND 8192;
----
8191
8192
scanned 16384

-- @scanned
SELECT count(*) FROM t WHERE n > 8191 AND n < 16384;
----
8192
scanned 8192

-- @scanned
SELECT n FROM t WHERE n IN (1, 29999);
----
1
29999
scanned 13616

-- @scanned
SELECT count(*) FROM t WHERE day >= timestamp '2024-01-30' AND tag = 'tag2';
----
1000
scanned 5424

-- @scanned
SELECT n FROM t WHERE rare IS NOT NULL;
----
5
scanned 8192

-- @scanned
SELECT count(*) FROM t WHERE n < 0;
----
0
scanned 0

-- @scanned
SELECT count(*) FROM t WHERE n % 10000 = 0;
----
3
scanned 30000

SELECT count(*) FROM t WHERE rare IS NULL AND tag <> 'tag1';
----
19999

INSERT INTO t VALUES (-1, NULL, NULL, NULL);

-- @pitlane
CALL compact('t');

SELECT count(*), min(n) FROM t WHERE n < 10;
----
11 | -1

SET pushdown = off;

-- @scanned
SELECT tag FROM t WHERE n = 20000;
----
tag2
scanned 30001

SET pushdown = on;

-- A bound that is computed from constants prunes too.
-- @scanned
SELECT count(*) FROM t WHERE day > date '2024-02-05' - 7;
----
1000
scanned 5425

-- The kernel reorders filters as it learns their cost, but never past a guard.
SELECT count(*) FROM t WHERE n % 1000 <> 999 AND 1000 / (999 - n % 1000) > 500;
----
30

SELECT count(*) FROM (SELECT CASE WHEN n % 999 = 0 THEN 'none' ELSE n::text END AS s FROM t) texts
WHERE s NOT LIKE '%o%' AND s::int = 7;
----
1
