-- WITH RECURSIVE.

CREATE TABLE t (id int, g text, n int, d numeric(6,2), day date, tags int[]);

INSERT INTO t VALUES (1,'a',10,1.50,'2024-01-01','{1,2}'), (2,'a',NULL,2.25,'2024-01-03','{}'),
  (3,'b',30,NULL,'2024-01-04',NULL), (4,NULL,30,4.00,NULL,'{3,NULL}'),
  (5,'b',2147483647,0.05,'2024-02-01','{2}');

CREATE TABLE u (id int, t_id int, tag text);

INSERT INTO u VALUES (1,1,'x'), (2,1,'y'), (3,3,'x'), (4,NULL,'z');

WITH RECURSIVE r(k, path) AS (SELECT 1, ARRAY[1] UNION ALL SELECT k * 2, ARRAY[path[1], k] FROM r
  WHERE k < 5) SELECT * FROM r;
----
1 | {1}
2 | {1,1}
4 | {1,2}
8 | {1,4}

-- UNION ends a cycle.
WITH RECURSIVE r AS (SELECT 1 AS id UNION SELECT u.id % 3 + 1 FROM r JOIN u USING (id)) SELECT *
  FROM r;
----
1
2
3

-- A limit ends a recursion that would not end.
WITH RECURSIVE r(k) AS (SELECT 1 UNION ALL SELECT k + 1 FROM r) SELECT * FROM r LIMIT 3;
----
1
2
3

-- Later rounds need more digits and decimals than the first.
WITH RECURSIVE r(k, whole, grown) AS (SELECT 1, 9.5, 100.0 UNION ALL SELECT k + 1, whole * 10 +
  0.25, grown * 1.05 FROM r WHERE k < 4) SELECT * FROM r;
----
1 | 9.50 | 100
2 | 95.25 | 105
3 | 952.75 | 110.25
4 | 9527.75 | 115.7625

SELECT id, (WITH RECURSIVE r(k) AS (SELECT id UNION ALL SELECT k + 1 FROM r WHERE k < 3) SELECT
  sum(k) FROM r) FROM t;
----
1 | 6
2 | 5
3 | 3
4 | 4
5 | 5

WITH RECURSIVE plain AS (SELECT 2 AS top), r(k) AS (SELECT 1 UNION ALL SELECT k + 1 FROM r, plain
  WHERE k < top) SELECT * FROM r a, r b, plain;
----
1 | 1 | 2
1 | 2 | 2
2 | 1 | 2
2 | 2 | 2

WITH RECURSIVE r(k) AS (SELECT 1 UNION ALL SELECT k + 1::bigint FROM r) SELECT * FROM r;
----
ERROR 42804

WITH RECURSIVE r(k) AS (SELECT 1 UNION ALL SELECT a.k FROM r a, r b) SELECT * FROM r;
----
ERROR 42P19

WITH RECURSIVE r(k) AS (SELECT k FROM r) SELECT * FROM r;
----
ERROR 42P19
