-- Each optimizer rule: a plan where it applies, then a case where it would change the answer.

CREATE TABLE t (a int, b int, day date) USING spanner;
CREATE TABLE u (a int, c int) USING spanner;
INSERT INTO t VALUES (1, 10, '2024-01-01'), (2, 20, '2024-01-02'), (3, NULL, NULL);
INSERT INTO u VALUES (1, 5), (NULL, 6), (4, 7);

SET pushdown = off;

-- fold-constants
EXPLAIN SELECT a FROM t WHERE b > 2 * 5 AND (1 < 2 OR a = 1);
----
Fragment 0: 1 task
  Project a
    Filter b > 10
      Scan spanner t (a, b); all keys

EXPLAIN SELECT a FROM t WHERE b = NULL;
----
Fragment 0: 1 task
  Project a
    Values: 0 rows

-- NULL AND false is false, so NULL does not decide an AND.
SELECT a, NULL AND a = 1, NULL OR a = 1 FROM t;
----
1 | NULL | t
2 | f | NULL
3 | f | NULL

-- merge-projections
EXPLAIN SELECT x + 1 FROM (SELECT a * 2 AS x FROM t) s;
----
Fragment 0: 1 task
  Project ((a * 2) + 1)
    Scan spanner t (a); all keys

SELECT x - x FROM (SELECT random() AS x FROM t) s;
----
0
0
0

-- unwrap-casts
EXPLAIN SELECT a FROM t WHERE a = 2.0 AND day < timestamp '2024-01-03';
----
Fragment 0: 1 task
  Project a
    Filter a = 2 AND day < '2024-01-03'
      Scan spanner t (a, day); all keys

EXPLAIN SELECT a FROM t WHERE a < 1.5;
----
Fragment 0: 1 task
  Project a
    Filter a::numeric(11,1) < 1.5
      Scan spanner t (a); all keys

SELECT a, a < 1.5, a < 3000000000, day < timestamp '2024-01-01 12:00', a IN (1.0, 2.5) FROM t;
----
1 | t | t | t | t
2 | f | t | f | f
3 | f | t | NULL | f

-- push-filters
EXPLAIN SELECT * FROM (SELECT a, sum(b) AS total FROM t GROUP BY a) s WHERE a > 1 AND total > 5;
----
Fragment 0: 1 task
  Project a, sum
    Filter sum > 5
      Aggregate sum(b) by a
        Filter a > 1
          Scan spanner t (a, b); all keys

EXPLAIN SELECT * FROM (SELECT a FROM t UNION ALL SELECT c FROM u) s WHERE a > 2;
----
Fragment 0: 1 task
  Project a
    Union all
      Filter a > 2
        Scan spanner t (a); all keys
      Filter c > 2
        Scan spanner u (c); all keys

EXPLAIN SELECT * FROM (SELECT a FROM t ORDER BY a LIMIT 2) s WHERE a > 1;
----
Fragment 0: 1 task
  Project a
    Filter a > 1
      Limit 2
        Sort a
          Scan spanner t (a); all keys

SELECT * FROM (SELECT a FROM t ORDER BY a LIMIT 2) s WHERE a > 1;
----
2

-- A volatile filter draws once for each joined row, so it does not keep all or none.
SELECT count(*) BETWEEN 1 AND 999 FROM (SELECT 1) one, generate_series(1, 1000) WHERE random() < 0.5;
----
t

-- push-join-conditions
EXPLAIN SELECT b, c FROM t, u WHERE t.a = u.a AND b > 5 AND c < 9;
----
Fragment 0: 1 task
  Project b, c
    Join inner on a = a
      Filter b > 5
        Scan spanner t (a, b); all keys
      Filter c < 9
        Scan spanner u (a, c); all keys

EXPLAIN SELECT b, c FROM t LEFT JOIN u ON t.a = u.a AND b > 10 AND c < 9;
----
Fragment 0: 1 task
  Project b, c
    Join left on a = a AND b > 10
      Scan spanner t (a, b); all keys
      Filter c < 9
        Scan spanner u (a, c); all keys

SELECT b, c FROM t LEFT JOIN u ON t.a = u.a AND b > 10 AND c < 9;
----
10 | NULL
20 | NULL
NULL | NULL

-- narrow-outer-joins
EXPLAIN SELECT b, c FROM t LEFT JOIN u ON t.a = u.a WHERE c > 0;
----
Fragment 0: 1 task
  Project b, c
    Join inner on a = a
      Scan spanner t (a, b); all keys
      Filter c > 0
        Scan spanner u (a, c); all keys

EXPLAIN SELECT b, c FROM t FULL JOIN u ON t.a = u.a WHERE c > 0;
----
Fragment 0: 1 task
  Project b, c
    Join left on a = a
      Filter c > 0
        Scan spanner u (a, c); all keys
      Scan spanner t (a, b); all keys

SELECT * FROM t FULL JOIN u ON t.a = u.a WHERE c > 0;
----
1 | 10 | 2024-01-01 | 1 | 5
NULL | NULL | NULL | 4 | 7
NULL | NULL | NULL | NULL | 6

EXPLAIN SELECT b, c FROM t LEFT JOIN u ON t.a = u.a WHERE coalesce(c, 0) = 0;
----
Fragment 0: 1 task
  Project b, c
    Filter coalesce(c, 0) = 0
      Join left on a = a
        Scan spanner t (a, b); all keys
        Scan spanner u (a, c); all keys

SELECT b, c FROM t LEFT JOIN u ON t.a = u.a WHERE coalesce(c, 0) = 0;
----
20 | NULL
NULL | NULL

SELECT b, c FROM t LEFT JOIN u ON t.a = u.a WHERE c > 0 OR b = 20;
----
10 | 5
20 | NULL

SELECT b, c FROM t LEFT JOIN u ON t.a = u.a WHERE b IN (c, 20) AND (c > 0) IS NOT TRUE;
----
20 | NULL

-- subqueries-to-joins
EXPLAIN SELECT b FROM t WHERE a IN (SELECT a FROM u);
----
Fragment 0: 1 task
  Project b
    Join semi on a = a
      Scan spanner t (a, b); all keys
      Scan spanner u (a); all keys

EXPLAIN SELECT b FROM t WHERE NOT EXISTS (SELECT FROM u WHERE u.a = t.a AND c > 1);
----
Fragment 0: 1 task
  Project b
    Join anti on a = a
      Scan spanner t (a, b); all keys
      Filter c > 1
        Scan spanner u (a, c); all keys

EXPLAIN SELECT b FROM t WHERE a NOT IN (SELECT a FROM u);
----
Fragment 0: 1 task
  Project b
    Filter NOT (a = ANY subquery)
      Subquery
        Scan spanner u (a); all keys
      Scan spanner t (a, b); all keys

SELECT b FROM t WHERE a NOT IN (SELECT a FROM u);
----

-- A condition on the outer row alone is part of what NOT EXISTS denies.
SELECT a FROM t WHERE NOT EXISTS (SELECT FROM u WHERE u.a = t.a AND t.b > 10);
----
1
2
3

-- inline-shared
EXPLAIN WITH w AS (SELECT a, b FROM t) SELECT b FROM w WHERE a = 1;
----
Fragment 0: 1 task
  Project b
    Filter a = 1
      Scan spanner t (a, b); all keys

EXPLAIN WITH w AS (SELECT a FROM t) SELECT * FROM w x, w y WHERE x.a = 1;
----
Fragment 0: 1 task
  With w
    Scan spanner t (a); all keys
    Join inner
      Filter a = 1
        Read w
      Read w

WITH w AS (SELECT random() AS r) SELECT count(DISTINCT (SELECT r FROM w WHERE t.a > 0)) FROM t;
----
1

-- flatten-unions
EXPLAIN SELECT a FROM t UNION ALL SELECT b FROM t UNION ALL SELECT c FROM u;
----
Fragment 0: 1 task
  Union all
    Scan spanner t (a); all keys
    Scan spanner t (b); all keys
    Scan spanner u (c); all keys

SELECT 1 UNION ALL (SELECT 1 UNION SELECT 1) UNION ALL SELECT 1;
----
1
1
1

-- prune-columns
EXPLAIN SELECT a FROM (SELECT a, max(b), min(day) FROM t GROUP BY a) s;
----
Fragment 0: 1 task
  Project a
    Aggregate by a
      Scan spanner t (a); all keys

SELECT count(*) FROM (SELECT DISTINCT 1 AS one, b FROM t) s;
----
3

-- A key that every alternative repeats is the join's. One that an alternative lacks is not.
WITH v(k, n) AS (VALUES (1, 1), (1, 2), (NULL, 3))
SELECT
  (SELECT count(*) FROM v a LEFT JOIN v b ON (a.k = b.k AND a.n < b.n) OR (b.n = 2 AND a.k = b.k)),
  (SELECT count(*) FROM v a JOIN v b ON (a.k = b.k AND a.n < b.n) OR a.k = b.k),
  (SELECT count(*) FROM v a JOIN v b ON (a.k = b.k AND a.n < b.n) OR b.n = 3);
----
3 | 4 | 4
