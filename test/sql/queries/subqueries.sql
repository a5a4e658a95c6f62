-- Scalar, EXISTS, IN, ANY and ALL subqueries, alone and correlated.

CREATE TABLE t (a int, b int);
CREATE TABLE u (a int, c int);
INSERT INTO t VALUES (1, 10), (2, 20), (3, NULL), (NULL, 40);
INSERT INTO u VALUES (1, 5), (1, 15), (2, NULL), (NULL, 7);

-- Two matches do not repeat the row.
SELECT a FROM t WHERE a IN (SELECT a FROM u);
----
1
2

-- One NULL in the list, and NOT IN is never true.
SELECT a FROM t WHERE a NOT IN (SELECT a FROM u);
----

SELECT a FROM t WHERE a NOT IN (SELECT a FROM u WHERE a IS NOT NULL);
----
3

-- Even NULL is not in an empty list.
SELECT a FROM t WHERE a NOT IN (SELECT a FROM u WHERE c > 99);
----
1
2
3
NULL

SELECT a FROM t WHERE NOT EXISTS (SELECT FROM u WHERE u.a = t.a);
----
3
NULL

SELECT a FROM t WHERE EXISTS (SELECT * FROM u WHERE u.a = t.a AND u.c > t.b);
----
1

SELECT a FROM t WHERE b = 40 OR EXISTS (SELECT FROM u WHERE u.a = t.a);
----
1
2
NULL

SELECT a, a IN (SELECT a FROM u), b NOT IN (SELECT c FROM u WHERE u.a = t.a) FROM t;
----
1 | t | t
2 | t | NULL
3 | NULL | t
NULL | NULL | t

SELECT a, b > ALL (SELECT c FROM u WHERE u.a = t.a), b > ANY (SELECT c FROM u WHERE u.a = t.a) FROM t;
----
1 | f | t
2 | NULL | NULL
3 | t | f
NULL | t | f

SELECT a, a <> ANY (SELECT a FROM u), a = ALL (SELECT a FROM u WHERE c IN (5, 15)) FROM t;
----
1 | t | t
2 | t | f
3 | t | f
NULL | NULL | NULL

-- A count over no rows is 0, where a join would give NULL.
SELECT a, (SELECT count(*) FROM u WHERE u.a = t.a), (SELECT sum(c) FROM u WHERE u.a = t.a) FROM t;
----
1 | 2 | 20
2 | 1 | NULL
3 | 0 | NULL
NULL | 0 | NULL

-- An aggregate always has a row.
SELECT a FROM t WHERE EXISTS (SELECT max(c) FROM u WHERE u.a = t.a);
----
1
2
3
NULL

-- The limit applies for each outer row.
SELECT a, (SELECT c FROM u WHERE u.a = t.a ORDER BY c DESC LIMIT 1) FROM t;
----
1 | 15
2 | NULL
3 | NULL
NULL | NULL

SELECT a FROM t WHERE EXISTS (SELECT FROM u WHERE u.a = t.a OFFSET 1);
----
1

SELECT (SELECT c FROM u WHERE c > 99);
----
NULL

SELECT (SELECT c FROM u);
----
ERROR 21000

SELECT (SELECT c FROM u WHERE u.a = t.a) FROM t;
----
ERROR 21000

-- The row with two matches never reaches the subquery.
SELECT (SELECT c FROM u WHERE u.a = t.a) FROM t WHERE a > 1;
----
NULL
NULL

SELECT a FROM t WHERE EXISTS (
  SELECT FROM u WHERE u.a = t.a AND EXISTS (SELECT FROM u v WHERE v.c > t.b AND v.a = u.a));
----
1

-- An aggregate of outer columns alone belongs to the outer query.
SELECT (SELECT sum(t.b) FROM u LIMIT 1) FROM t;
----
70

-- This one is the subquery's, even once folding has removed its own column.
SELECT a, (SELECT sum(CASE WHEN true THEN t.b ELSE u.c END) FROM u) FROM t;
----
1 | 40
2 | 80
3 | NULL
NULL | 160

SELECT a, (SELECT sum(x) FROM (SELECT t.b AS x FROM u) s) FROM t;
----
1 | 40
2 | 80
3 | NULL
NULL | 160

SELECT a, (SELECT count(*) FROM u WHERE u.a = t.a) FROM t GROUP BY a HAVING sum(b) > (SELECT min(c) FROM u);
----
1 | 2
2 | 1
NULL | 0

SELECT a, (SELECT count(*) FROM generate_series(1, t.a)) FROM t;
----
1 | 1
2 | 2
3 | 3
NULL | 0

SELECT a, (SELECT max(x) FROM (SELECT t.b AS x UNION SELECT c FROM u) s) FROM t;
----
1 | 15
2 | 20
3 | 15
NULL | 40

SELECT a, (SELECT max(x) FROM (VALUES (t.a), (t.b)) v (x)) FROM t;
----
1 | 10
2 | 20
3 | 3
NULL | 40

SELECT a FROM t WHERE a IN (SELECT a, c FROM u);
----
ERROR 42601

SELECT (SELECT t.b) FROM t GROUP BY a;
----
ERROR 42803

-- A function in FROM sees the tables before it, so this `a` is u's. It must not be taken for t's.
SELECT (SELECT count(*) FROM u, generate_series(1, a)) FROM t;
----
4
4
4
4

SELECT EXISTS (SELECT a / 0 FROM u);
----
t

-- An anti join within a correlated subquery.
SELECT a, (
  SELECT count(*) FROM (SELECT DISTINCT a, c FROM u) d
  WHERE NOT EXISTS (SELECT FROM t o WHERE o.a = d.a) AND d.c < t.b
) FROM t;
----
1 | 1
2 | 1
3 | 0
NULL | 1

SELECT a, (
  SELECT count(*) FROM (SELECT DISTINCT a FROM u WHERE c < t.b) d
  WHERE NOT EXISTS (SELECT FROM t o WHERE o.a = d.a)
) FROM t;
----
1 | 1
2 | 1
3 | 0
NULL | 1
