-- Rows as values, row comparisons, and predicates over arrays.

CREATE TABLE t (id int, g text, n int, d numeric(6,2), day date, tags int[]);

INSERT INTO t VALUES (1,'a',10,1.50,'2024-01-01','{1,2}'), (2,'a',NULL,2.25,'2024-01-03','{}'),
  (3,'b',30,NULL,'2024-01-04',NULL), (4,NULL,30,4.00,NULL,'{3,NULL}'),
  (5,'b',2147483647,0.05,'2024-02-01','{2}');

CREATE TABLE u (id int, t_id int, tag text);

INSERT INTO u VALUES (1,1,'x'), (2,1,'y'), (3,3,'x'), (4,NULL,'z');

-- The first pair that differs decides, even with a NULL behind it.
SELECT id, (g, n) = ('a', 10), (g, n) <> ('b', 30), (g, n) < ('b', 31), (g, n) >= ('a', 10), (g, n)
  IS DISTINCT FROM ('a', NULL), (g, n) IN (('a', 10), ('c', NULL)), (g, n) IS NULL, (g, n) IS NOT
  NULL FROM t;
----
1 | t | t | t | t | t | t | f | t
2 | NULL | t | t | NULL | f | NULL | f | f
3 | f | f | t | t | t | f | f | t
4 | f | NULL | NULL | NULL | t | NULL | f | f
5 | f | t | f | t | t | f | f | t

SELECT id, (id, 'x') IN (SELECT t_id, tag FROM u), (id, 'z') NOT IN (SELECT t_id, tag FROM u), (id,
  'x') < ALL (SELECT id + 1, tag FROM u) FROM t;
----
1 | t | NULL | t
2 | f | NULL | f
3 | t | NULL | f
4 | f | NULL | f
5 | f | NULL | f

SELECT id FROM t WHERE (id, 'y') IN (SELECT t_id, tag FROM u);
----
1

SELECT id FROM t WHERE (id, 'x') = (SELECT t_id, tag FROM u WHERE id = 3);
----
3

SELECT (1, 2) = (1, 2, 3);
----
ERROR 42601

-- A row that an outer join did not find is NULL, and no row of NULLs.
SELECT t.id, u::text, (u).tag, count(u) OVER () FROM t LEFT JOIN u ON t_id = t.id;
----
1 | (1,1,x) | x | 3
1 | (2,1,y) | y | 3
2 | NULL | NULL | 3
3 | (3,3,x) | x | 3
4 | NULL | NULL | 3
5 | NULL | NULL | 3

SELECT ROW(id, g, 'a b', '', tags)::text, (ROW(id, n)).f2 FROM t;
----
(1,a,"a b","","{1,2}") | 10
(2,a,"a b","",{}) | NULL
(3,b,"a b","",) | 30
(4,,"a b","","{3,NULL}") | 30
(5,b,"a b","",{2}) | 2147483647

SELECT (u).* FROM u;
----
1 | 1 | x
2 | 1 | y
3 | 3 | x
4 | NULL | z

SELECT id, 2 = ANY (tags), 2 < ALL (tags), id = ANY ('{1,NULL}'), id <> ALL (ARRAY[1, 2]), id = ANY
  ('{}'), g LIKE ANY (ARRAY['a%', 'c']), (SELECT 3) = ANY (tags), g LIKE ANY (SELECT 'a' FROM u)
  FROM t;
----
1 | t | f | t | f | f | t | f | t
2 | f | t | NULL | f | f | t | f | t
3 | NULL | NULL | NULL | t | f | f | NULL | f
4 | NULL | NULL | NULL | t | f | NULL | t | NULL
5 | t | f | NULL | t | f | f | f | f

SELECT id, tags[1]::text, tags[-1], tags[2:]::text, tags[:1]::text, tags[0:n]::text, tags[2:1]::text
  FROM t;
----
1 | 1 | NULL | {2} | {1} | {1,2} | {}
2 | NULL | NULL | {} | {} | NULL | {}
3 | NULL | NULL | NULL | NULL | NULL | NULL
4 | 3 | NULL | {NULL} | {3} | {3,NULL} | {}
5 | 2 | NULL | {} | {2} | {2} | {}

SELECT id, ARRAY(SELECT tag FROM u WHERE t_id = t.id ORDER BY u.id DESC)::text, ARRAY(SELECT e * 2
  FROM unnest(tags) e)::text FROM t;
----
1 | {y,x} | {2,4}
2 | {} | {}
3 | {x} | {}
4 | {} | {6,NULL}
5 | {} | {4}

SELECT n FROM t EXCEPT ALL SELECT 30 INTERSECT ALL SELECT n FROM t;
----
10
2147483647
30
NULL

SELECT interval '1 day -1 hour' < '1 day' FROM (SELECT interval '1 day -1 hour' INTERSECT SELECT
  interval '23 hours') s;
----
t

SELECT date(day + interval '5 hours'), g COLLATE "C" FROM t WHERE id = 1 FOR UPDATE;
----
2024-01-01 | a

-- Each use of a subquery's scan has its own filters: here one seeks a key and the other must not.
CREATE TABLE keyed (id int PRIMARY KEY, tag text) USING spanner;
INSERT INTO keyed VALUES (1, 'x'), (2, 'y');

SELECT (1, 'y') IN (SELECT id, tag FROM keyed), (2, 'y') IN (SELECT id, tag FROM keyed);
----
f | t

-- An expression that binds names of its own is still the same expression when written again.
SELECT 2 = ANY (tags), (SELECT max(id) FROM u WHERE t_id = t.id) > 2, count(*) FROM t
GROUP BY 2 = ANY (tags), (SELECT max(id) FROM u WHERE t_id = t.id);
----
NULL | NULL | 1
NULL | t | 1
f | NULL | 1
t | NULL | 1
t | f | 1
