-- ROLLUP, CUBE and GROUPING SETS.

CREATE TABLE t (id int, g text, n int, d numeric(6,2), day date, tags int[]);

INSERT INTO t VALUES (1,'a',10,1.50,'2024-01-01','{1,2}'), (2,'a',NULL,2.25,'2024-01-03','{}'),
  (3,'b',30,NULL,'2024-01-04',NULL), (4,NULL,30,4.00,NULL,'{3,NULL}'),
  (5,'b',2147483647,0.05,'2024-02-01','{2}');

CREATE TABLE u (id int, t_id int, tag text);

INSERT INTO u VALUES (1,1,'x'), (2,1,'y'), (3,3,'x'), (4,NULL,'z');

-- GROUPING tells a NULL key from one that the set leaves out.
SELECT g, n, count(*), sum(d), grouping(g, n) FROM t GROUP BY ROLLUP (g, n);
----
NULL | 30 | 1 | 4.00 | 0
NULL | NULL | 1 | 4.00 | 1
NULL | NULL | 5 | 7.80 | 3
a | 10 | 1 | 1.50 | 0
a | NULL | 1 | 2.25 | 0
a | NULL | 2 | 3.75 | 1
b | 2147483647 | 1 | 0.05 | 0
b | 30 | 1 | NULL | 0
b | NULL | 2 | 0.05 | 1

SELECT g, n > 10, count(DISTINCT n), avg(id) FROM t GROUP BY CUBE (g, n > 10) HAVING grouping(g) = 1;
----
NULL | NULL | 0 | 2
NULL | NULL | 3 | 3
NULL | f | 1 | 1
NULL | t | 2 | 4

-- The empty set has a row even with no input, and a repeated set has its rows again.
SELECT g, count(*) FROM t WHERE id < 0 GROUP BY GROUPING SETS ((g), (), ());
----
NULL | 0
NULL | 0

SELECT g, count(*) FROM t GROUP BY DISTINCT ROLLUP (g), ROLLUP (g);
----
NULL | 1
NULL | 5
a | 2
b | 2

-- A filter on a key must see the total's NULL, and an aggregate must see the key's real values.
SELECT * FROM (SELECT g, count(g) FROM t GROUP BY ROLLUP (g)) s WHERE g IS NULL;
----
NULL | 0
NULL | 4

SELECT g, id % 2, rank() OVER (PARTITION BY grouping(g) ORDER BY count(*)) FROM t GROUP BY id % 2,
  ROLLUP ((g));
----
NULL | 0 | 1
NULL | 0 | 1
NULL | 1 | 2
a | 0 | 1
a | 1 | 1
b | 1 | 4

SELECT grouping(n) FROM t GROUP BY g;
----
ERROR 42803
