-- Outer columns and subqueries in the places where the kernel needs them restated.

CREATE TABLE t (id int, x int, xs int[]);
INSERT INTO t VALUES (1, 1, '{1,2}'), (2, 3, '{2,NULL}'), (3, NULL, '{}')

-- ANY over an array, with either side from the outer query.
SELECT id, (SELECT count(*) FROM t b WHERE a.id = ANY (b.xs)), (SELECT count(*) FROM t b WHERE b.id <> ANY (a.xs)) FROM t a
----
1 | 1 | 3
2 | 2 | 2
3 | 0 | 0

SELECT id, v FROM t, LATERAL (VALUES (x < ANY (xs)), (id = ANY (xs))) l (v) WHERE id < 3
----
1 | t
1 | t
2 | NULL
2 | t

-- A window over outer columns.
SELECT id, (SELECT sum(a.id) OVER (ORDER BY a.x, b.id) FROM t b ORDER BY 1 DESC LIMIT 1) FROM t a
----
1 | 3
2 | 6
3 | 9

-- A full join that is correlated, and one with a subquery in its condition.
SELECT id, (SELECT count(*) FROM t b FULL JOIN t c ON b.id = c.id AND b.id < a.id) FROM t a
----
1 | 6
2 | 5
3 | 4

SELECT a.id, b.id FROM t a FULL JOIN t b ON a.id = b.id AND a.id IN (SELECT x FROM t)
----
1 | 1
2 | NULL
3 | 3
NULL | 2

-- A subquery may have many rows, if no row takes its branch.
SELECT id, CASE WHEN id > 5 THEN (SELECT id FROM t) END, coalesce(id, (SELECT x FROM t)),
  CASE WHEN id < 3 THEN (SELECT b.id FROM t b WHERE b.id < a.id) END FROM t a
----
1 | NULL | 1 | NULL
2 | NULL | 2 | 1
3 | NULL | 3 | NULL

SELECT CASE WHEN id > 2 THEN (SELECT id FROM t) END FROM t
----
ERROR 21000

-- A grouping with nothing to compute is one row, whatever it is correlated with.
SELECT count(*) FROM t a LEFT JOIN t b ON b.id = (SELECT b.id FROM t c WHERE c.x = a.x GROUP BY ())
----
9

-- A window inside a subquery inside a window.
SELECT id, rank() OVER (ORDER BY (SELECT count(*) OVER () FROM t b WHERE b.id >= a.id LIMIT 1)) FROM t a
----
1 | 3
2 | 2
3 | 1

SELECT a.id, b.id FROM t a LEFT JOIN t b ON a.id = b.id AND (a.id = 1 OR NOT EXISTS (SELECT FROM t))
----
1 | 1
2 | NULL
3 | NULL

-- An aggregate with no keys has its row for an outer row that nothing matches.
SELECT a.id, s.* FROM t a, LATERAL (SELECT x, min(id) FROM t WHERE x = a.x GROUP BY ROLLUP (x)) s;
----
1 | 1 | 1
1 | NULL | 1
2 | 3 | 2
2 | NULL | 2
3 | NULL | NULL

SELECT id, (SELECT regr_count(x, id) FROM t WHERE x = a.x) FROM t a;
----
1 | 1
2 | 1
3 | 0

-- A recursive query that is tested for each row: in an outer join's condition, and in a subquery.
WITH RECURSIVE w (c) AS (SELECT 1 UNION SELECT c + 1 FROM w WHERE c < 2)
SELECT a.id, b.id FROM t a FULL JOIN t b ON a.id = b.id AND a.id + b.id IN (SELECT c FROM w);
----
1 | 1
2 | NULL
3 | NULL
NULL | 2
NULL | 3

WITH RECURSIVE w (c) AS (SELECT 1 UNION SELECT c + 1 FROM w WHERE c < 2)
SELECT id, (SELECT a.x IN (SELECT c FROM w)), (SELECT a.x > ALL (SELECT c FROM w WHERE c > 2)),
  (SELECT count(*) FROM t b WHERE b.id <= a.id AND b.id IN (SELECT c FROM w)),
  (SELECT count(*) FROM t b WHERE b.id <= a.id AND NOT EXISTS (SELECT FROM w WHERE c = b.id))
  FROM t a;
----
1 | t | t | 1 | 0
2 | f | t | 2 | 0
3 | NULL | t | 2 | 1

-- Nor can a volatile one be copied to where it is read.
WITH w AS (SELECT x FROM t WHERE random() < 2)
SELECT id, (SELECT a.id NOT IN (SELECT x FROM w)) FROM t a;
----
1 | f
2 | NULL
3 | f

-- A full join over a recursive query, inside a correlated one.
WITH RECURSIVE w (c) AS (SELECT 3 UNION SELECT c + 1 FROM w WHERE c < 4)
SELECT id, (SELECT count(*) FROM w FULL JOIN t b ON c = b.id WHERE coalesce(c, b.id) > a.id) FROM t a;
----
1 | 3
2 | 2
3 | 1

-- A test of the outermost row, inside a test over a join.
SELECT b.id FROM t b WHERE NOT EXISTS (SELECT FROM t a JOIN t z ON a.id = z.id
  WHERE a.id = b.x AND EXISTS (SELECT FROM t WHERE id > b.id + 1));
----
2
3

SELECT a.id, b.id FROM (t a JOIN t z ON a.id = z.id)
  FULL JOIN t b ON a.id = b.x AND b.x <= ANY (SELECT id - b.id FROM t);
----
1 | 1
2 | NULL
3 | NULL
NULL | 2
NULL | 3

-- PostgreSQL 17 computes this column after the join, and so finds it true for the padded rows.
-- @pitlane
SELECT a.id, b.every FROM t a LEFT JOIN (SELECT id, x = ALL ('{}'::int[]) AS every FROM t) b ON b.id = a.id + 2;
----
1 | t
2 | NULL
3 | NULL
