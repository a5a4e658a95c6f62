-- With sort_method = 'ovc', our own operators sort, and group what they sort.

-- @pitlane
SET sort_method = 'ovc';

CREATE TABLE t (a int, b text, c numeric(38, 0), d interval);
INSERT INTO t VALUES (2, 'x', 5, '1 month'), (1, 'a rather long string', 7, '30 days'), (NULL, 'x', NULL, '1 day'),
  (2, NULL, 1, NULL), (1, 'y', 2, '1 day -1 hour'), (2, 'x', 4, '29 days');

-- @pitlane
EXPLAIN SELECT a, b FROM t ORDER BY a DESC, length(b) LIMIT 4;
----

SELECT a, b FROM t ORDER BY a DESC, length(b) LIMIT 4;
----

-- A month is as long as thirty days, so the next key decides.
SELECT d, c FROM t ORDER BY d DESC NULLS LAST, c;
----

-- One sort serves both the grouping and the order.
-- @pitlane
EXPLAIN SELECT b, a, count(*), sum(c) FILTER (WHERE c > 1), max(b || '!') FROM t GROUP BY a, b ORDER BY b DESC, a;
----

SELECT b, a, count(*), sum(c) FILTER (WHERE c > 1), max(b || '!') FROM t GROUP BY a, b ORDER BY b DESC, a;
----

-- @pitlane
EXPLAIN SELECT DISTINCT b FROM t ORDER BY b;
----

SELECT DISTINCT b FROM t ORDER BY b;
----

-- The groups arrive ordered by the first key, so each segment is sorted alone.
-- @pitlane
EXPLAIN SELECT a, b, sum(c) FROM t GROUP BY a, b ORDER BY a, sum(c) DESC;
----

SELECT a, b, sum(c) FROM t GROUP BY a, b ORDER BY a, sum(c) DESC;
----

-- The order lasts through the kernel's filter and arithmetic.
SELECT a, count(*) * 2 FROM t GROUP BY a HAVING count(*) > 1 ORDER BY a DESC;
----

-- No fold makes a list, so the kernel groups.
-- @pitlane
EXPLAIN SELECT a, string_agg(b, '') FROM t GROUP BY a ORDER BY a;
----

-- A sort for each outer row stays with the kernel.
-- @pitlane
EXPLAIN SELECT (SELECT c FROM t u WHERE u.a > t.a ORDER BY c LIMIT 1) FROM t;
----

SELECT a, (WITH w AS MATERIALIZED (SELECT c FROM t u WHERE u.a = t.a) SELECT c FROM w ORDER BY c LIMIT 1) FROM t ORDER BY 1;
----

WITH RECURSIVE r (n) AS ((SELECT a FROM t ORDER BY a LIMIT 1) UNION ALL (SELECT n + 1 FROM r WHERE n < 3))
SELECT n FROM r ORDER BY n DESC;
----

-- Both sorts and the query around them see the same random numbers.
WITH w AS (SELECT random() AS r FROM generate_series(1, 100)), v AS (SELECT r, random() AS s FROM w)
SELECT (SELECT r FROM w ORDER BY r LIMIT 1) = min(r), (SELECT r FROM v ORDER BY r DESC LIMIT 1) = max(r),
  (SELECT s FROM v ORDER BY s LIMIT 1) = min(s)
FROM v;
----

-- Sorts that look alike are not taken for one.
(SELECT c FROM t ORDER BY c LIMIT 1) UNION ALL (SELECT c FROM t ORDER BY -c LIMIT 1);
----

-- An order of many chunks, thinned out unevenly by a filter.
SELECT array_agg(n) = array_agg(n ORDER BY n), count(*)
FROM (SELECT n FROM (SELECT i * 7919 % 20000 AS n FROM generate_series(1, 20000) i ORDER BY 1 OFFSET 1) s
      WHERE n % 1000 = 0 OR n / 2048 % 2 = 1) f;
----

-- @pitlane
SELECT a, sum(c * 0 + 60000000000000000000000000000000000000) FROM t GROUP BY a ORDER BY a;
----

SELECT 1 / (a - 2) FROM t ORDER BY 1;
----
