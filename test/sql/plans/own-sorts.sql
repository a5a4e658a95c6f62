-- With sort_method = 'ovc', our own operators sort, and group what they sort.

-- @pitlane
SET sort_method = 'ovc';

CREATE TABLE t (a int, b text, c numeric(38, 0), d interval);
INSERT INTO t VALUES (2, 'x', 5, '1 month'), (1, 'a rather long string', 7, '30 days'), (NULL, 'x', NULL, '1 day'),
  (2, NULL, 1, NULL), (1, 'y', 2, '1 day -1 hour'), (2, 'x', 4, '29 days');

-- @pitlane
EXPLAIN SELECT a, b FROM t ORDER BY a DESC, length(b) LIMIT 4;
----
Fragment 0: 1 task
  Project a, b
    Limit 4
      Sort (ovc) a DESC, sort_key
        Project a, b, length(b)
          Scan spanner t (a, b); all keys

SELECT a, b FROM t ORDER BY a DESC, length(b) LIMIT 4;
----
NULL | x
2 | x
2 | x
2 | NULL

-- A month is as long as thirty days, so the next key decides.
SELECT d, c FROM t ORDER BY d DESC NULLS LAST, c;
----
1 mon | 5
30 days | 7
29 days | 4
1 day | NULL
1 day -01:00:00 | 2
NULL | 1

-- One sort serves both the grouping and the order.
-- @pitlane
EXPLAIN SELECT b, a, count(*), sum(c) FILTER (WHERE c > 1), max(b || '!') FROM t GROUP BY a, b ORDER BY b DESC, a;
----
Fragment 0: 1 task
  Project b, a, count, sum, max
    Aggregate (in stream) count(*), sum(value), max(value) by a, b
      Sort (ovc) b DESC, a
        Project a, b, case((c > 1), c, NULL), (b || '!')
          Scan spanner t (a, b, c); all keys

SELECT b, a, count(*), sum(c) FILTER (WHERE c > 1), max(b || '!') FROM t GROUP BY a, b ORDER BY b DESC, a;
----
NULL | 2 | 1 | NULL | NULL
y | 1 | 1 | 2 | y!
x | 2 | 2 | 9 | x!
x | NULL | 1 | NULL | x!
a rather long string | 1 | 1 | 7 | a rather long string!

-- @pitlane
EXPLAIN SELECT DISTINCT b FROM t ORDER BY b;
----
Fragment 0: 1 task
  Aggregate (in stream) by b
    Sort (ovc) b
      Scan spanner t (b); all keys

SELECT DISTINCT b FROM t ORDER BY b;
----
a rather long string
x
y
NULL

-- The groups arrive ordered by the first key, so each segment is sorted alone.
-- @pitlane
EXPLAIN SELECT a, b, sum(c) FROM t GROUP BY a, b ORDER BY a, sum(c) DESC;
----
Fragment 0: 1 task
  Sort (ovc, 1 presorted) a, sum DESC
    Aggregate (in stream) sum(c) by a, b
      Sort (ovc) a, b
        Scan spanner t (a, b, c); all keys

SELECT a, b, sum(c) FROM t GROUP BY a, b ORDER BY a, sum(c) DESC;
----
1 | a rather long string | 7
1 | y | 2
2 | x | 9
2 | NULL | 1
NULL | x | NULL

-- The order lasts through the kernel's filter and arithmetic.
SELECT a, count(*) * 2 FROM t GROUP BY a HAVING count(*) > 1 ORDER BY a DESC;
----
2 | 6
1 | 4

-- No fold makes a list, so the kernel groups.
-- @pitlane
EXPLAIN SELECT a, string_agg(b, '') FROM t GROUP BY a ORDER BY a;
----
Fragment 0: 1 task
  Sort (ovc) a
    Aggregate string_agg(b, '') by a
      Scan spanner t (a, b); all keys

-- A sort for each outer row stays with the kernel.
-- @pitlane
EXPLAIN SELECT (SELECT c FROM t u WHERE u.a > t.a ORDER BY c LIMIT 1) FROM t;
----
Fragment 0: 1 task
  Project subquery
    Subquery
      Limit 1
        Sort c
          Filter a > a
            Scan spanner t (a, c); all keys
    Scan spanner t (a); all keys

SELECT a, (WITH w AS MATERIALIZED (SELECT c FROM t u WHERE u.a = t.a) SELECT c FROM w ORDER BY c LIMIT 1) FROM t ORDER BY 1;
----
1 | 2
1 | 2
2 | 1
2 | 1
2 | 1
NULL | NULL

WITH RECURSIVE r (n) AS ((SELECT a FROM t ORDER BY a LIMIT 1) UNION ALL (SELECT n + 1 FROM r WHERE n < 3))
SELECT n FROM r ORDER BY n DESC;
----
3
2
1

-- Both sorts and the query around them see the same random numbers.
WITH w AS (SELECT random() AS r FROM generate_series(1, 100)), v AS (SELECT r, random() AS s FROM w)
SELECT (SELECT r FROM w ORDER BY r LIMIT 1) = min(r), (SELECT r FROM v ORDER BY r DESC LIMIT 1) = max(r),
  (SELECT s FROM v ORDER BY s LIMIT 1) = min(s)
FROM v;
----
t | t | t

-- Sorts that look alike are not taken for one.
(SELECT c FROM t ORDER BY c LIMIT 1) UNION ALL (SELECT c FROM t ORDER BY -c LIMIT 1);
----
1
7

-- An order of many chunks, thinned out unevenly by a filter.
SELECT array_agg(n) = array_agg(n ORDER BY n), count(*)
FROM (SELECT n FROM (SELECT i * 7919 % 20000 AS n FROM generate_series(1, 20000) i ORDER BY 1 OFFSET 1) s
      WHERE n % 1000 = 0 OR n / 2048 % 2 = 1) f;
----
t | 9770

-- A sum overflows where the kernel's does.
SELECT a, sum(c * 0 + 60000000000000000000000000000000000000) FROM t WHERE a = 1 GROUP BY a ORDER BY a;
----
1 | 120000000000000000000000000000000000000

-- @pitlane
SELECT a, sum(c * 0 + 60000000000000000000000000000000000000) FROM t GROUP BY a ORDER BY a;
----
ERROR 22003

-- @pitlane
SELECT sum(c * 0 + 60000000000000000000000000000000000000) OVER () FROM t;
----
ERROR 22003

SELECT 1 / (a - 2) FROM t ORDER BY 1;
----
ERROR 22012

-- @pitlane
SET join_strategy = 'merge';

-- A merge join's order serves the grouping and the ORDER BY above it.
-- @pitlane
EXPLAIN SELECT u.a, count(*), sum(t.c) FROM t JOIN t u ON t.a = u.a GROUP BY u.a ORDER BY u.a;
----
Fragment 0: 1 task
  Project a, count, sum
    Aggregate (in stream) count(*), sum(c) by a
      Join inner (merge) on a = a
        Sort (ovc) a
          Scan spanner t (a, c); all keys
        Sort (ovc) a
          Scan spanner t (a); all keys

SELECT u.a, count(*), sum(t.c) FROM t JOIN t u ON t.a = u.a GROUP BY u.a ORDER BY u.a;
----
1 | 4 | 18
2 | 9 | 30

-- Keys of other scales and widths meet as equals.
SELECT t.c, u.c FROM t FULL JOIN (SELECT c::numeric(5, 2) FROM t WHERE c < 5) u ON t.c = u.c ORDER BY 1;
----
1 | 1.00
2 | 2.00
4 | 4.00
5 | NULL
7 | NULL
NULL | NULL
