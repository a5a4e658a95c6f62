-- LATERAL, and functions that return sets.

CREATE TABLE t (id int, g text, n int, d numeric(6,2), day date, tags int[]);

INSERT INTO t VALUES (1,'a',10,1.50,'2024-01-01','{1,2}'), (2,'a',NULL,2.25,'2024-01-03','{}'),
  (3,'b',30,NULL,'2024-01-04',NULL), (4,NULL,30,4.00,NULL,'{3,NULL}'),
  (5,'b',2147483647,0.05,'2024-02-01','{2}');

CREATE TABLE u (id int, t_id int, tag text);

INSERT INTO u VALUES (1,1,'x'), (2,1,'y'), (3,3,'x'), (4,NULL,'z');

SELECT t.id, x.tag FROM t, LATERAL (SELECT tag FROM u WHERE t_id = t.id ORDER BY tag DESC LIMIT 1) x;
----
1 | y
3 | x

SELECT t.id, x.* FROM t LEFT JOIN LATERAL (SELECT tag, t.n + u.id FROM u WHERE t_id = t.id) x ON
  x.tag LIKE 'x%' OR t.id = 9;
----
1 | x | 11
2 | NULL | NULL
3 | x | 33
4 | NULL | NULL
5 | NULL | NULL

SELECT t.id, x.c FROM t JOIN LATERAL (SELECT count(*) AS c FROM u WHERE t_id = t.id) x ON c < 2;
----
2 | 0
3 | 1
4 | 0
5 | 0

SELECT t.id, u.id FROM t LEFT JOIN u ON t_id = t.id AND NOT EXISTS (SELECT FROM u v WHERE v.t_id =
  t.id AND v.id > u.id);
----
1 | 2
2 | NULL
3 | 3
4 | NULL
5 | NULL

SELECT id, (SELECT count(v.id) FROM u LEFT JOIN u v ON v.id = u.id AND v.t_id = t.id) FROM t;
----
1 | 2
2 | 0
3 | 1
4 | 0
5 | 0

SELECT * FROM t RIGHT JOIN LATERAL (SELECT t.id) x ON true;
----
ERROR 42P10

-- An empty or NULL array drops its row, unless the join is a left one.
SELECT id, e, i FROM t, unnest(tags) WITH ORDINALITY x(e, i);
----
1 | 1 | 1
1 | 2 | 2
4 | 3 | 1
4 | NULL | 2
5 | 2 | 1

SELECT id, e FROM t LEFT JOIN unnest(tags) e ON e > 1;
----
1 | 2
2 | NULL
3 | NULL
4 | 3
5 | 2

SELECT id, s FROM t, generate_series(4, id) s;
----
4 | 4
5 | 4
5 | 5

SELECT * FROM unnest(ARRAY[1, 2, 3], ARRAY['a']) WITH ORDINALITY;
----
1 | a | 1
2 | NULL | 2
3 | NULL | 3

SELECT * FROM ROWS FROM (generate_series(1, 2), upper('x')) AS r(a, b), generate_series(7, 8) WITH
  ORDINALITY g;
----
1 | X | 7 | 1
1 | X | 8 | 2
2 | NULL | 7 | 1
2 | NULL | 8 | 2

-- In a select list, sets advance together.
SELECT id, unnest(tags) + 1, generate_series(1, 1) FROM t;
----
1 | 2 | 1
1 | 3 | NULL
2 | NULL | 1
3 | NULL | 1
4 | 4 | 1
4 | NULL | NULL
5 | 3 | 1

SELECT generate_series(1, generate_series(1, 3));
----
1
1
1
2
2
3

SELECT unnest(tags) AS e, count(*) FROM t GROUP BY e ORDER BY e;
----
1 | 1
2 | 2
3 | 1
NULL | 1

SELECT g, generate_series(1, count(*)) AS k FROM t GROUP BY g ORDER BY k DESC, g LIMIT 3;
----
a | 2
b | 2
a | 1

SELECT id FROM t WHERE unnest(tags) = 1;
----
ERROR 0A000

SELECT sum(unnest(tags)) FROM t;
----
ERROR 0A000

SELECT CASE WHEN id = 1 THEN unnest(tags) END FROM t;
----
ERROR 0A000
