-- Window functions, their frames, and the clauses built on them.

CREATE TABLE t (id int, g text, n int, d numeric(6,2), day date, tags int[]);

INSERT INTO t VALUES (1,'a',10,1.50,'2024-01-01','{1,2}'), (2,'a',NULL,2.25,'2024-01-03','{}'),
  (3,'b',30,NULL,'2024-01-04',NULL), (4,NULL,30,4.00,NULL,'{3,NULL}'),
  (5,'b',2147483647,0.05,'2024-02-01','{2}');

CREATE TABLE u (id int, t_id int, tag text);

INSERT INTO u VALUES (1,1,'x'), (2,1,'y'), (3,3,'x'), (4,NULL,'z');

SELECT id, row_number() OVER w, rank() OVER (ORDER BY n), dense_rank() OVER (ORDER BY n DESC),
  percent_rank() OVER w, cume_dist() OVER w, ntile(2) OVER w FROM t WINDOW w AS (ORDER BY id) ORDER
  BY id;
----
1 | 1 | 1 | 4 | 0 | 0.2 | 1
2 | 2 | 5 | 1 | 0.25 | 0.4 | 1
3 | 3 | 2 | 3 | 0.5 | 0.6 | 1
4 | 4 | 2 | 3 | 0.75 | 0.8 | 2
5 | 5 | 4 | 2 | 1 | 1 | 2

SELECT id, lag(n) OVER w, lead(g, 2, '-') OVER w, lag(d, 1, 123456.789) OVER w, first_value(n) OVER
  w, last_value(n) OVER w, nth_value(n, 2) OVER w FROM t WINDOW w AS (ORDER BY id) ORDER BY id;
----
1 | NULL | b | 123456.789 | 10 | 10 | NULL
2 | 10 | NULL | 1.500 | 10 | NULL | NULL
3 | NULL | b | 2.250 | 10 | 30 | NULL
4 | 30 | - | NULL | 10 | 30 | NULL
5 | 30 | - | 4.000 | 10 | 2147483647 | NULL

-- The default frame ends at the current row's last peer.
SELECT id, sum(id) OVER (ORDER BY n), avg(d) OVER (PARTITION BY g), count(*) FILTER (WHERE n > 10)
  OVER () FROM t ORDER BY id;
----
1 | 1 | 1.875 | 3
2 | 15 | 1.875 | 3
3 | 8 | 0.05 | 3
4 | 8 | 4 | 3
5 | 13 | 0.05 | 3

SELECT id, sum(id) OVER (w ROWS 1 PRECEDING), sum(id) OVER (w ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED
  FOLLOWING), sum(id) OVER (ORDER BY n GROUPS BETWEEN 1 PRECEDING AND CURRENT ROW EXCLUDE TIES),
  sum(id) OVER (ORDER BY n RANGE BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING EXCLUDE GROUP)
  FROM t WINDOW w AS (ORDER BY id) ORDER BY id;
----
1 | 1 | 14 | 1 | 14
2 | 3 | 12 | 7 | 13
3 | 5 | 9 | 4 | 8
4 | 7 | 5 | 5 | 8
5 | 9 | NULL | 12 | 10

-- An offset from the largest integer must not overflow.
SELECT id, count(*) OVER (ORDER BY n RANGE BETWEEN 20 PRECEDING AND 20 FOLLOWING), count(*) OVER
  (ORDER BY day DESC RANGE '2 days' PRECEDING), count(*) OVER (ORDER BY d RANGE 0.755 PRECEDING)
  FROM t ORDER BY id;
----
1 | 3 | 2 | 1
2 | 1 | 2 | 2
3 | 3 | 1 | 1
4 | 3 | 1 | 1
5 | 1 | 1 | 1

-- Windows see the rows that are left after grouping and HAVING.
SELECT g, sum(count(*)) OVER (ORDER BY g), rank() OVER (ORDER BY max(id) DESC) FROM t GROUP BY g
  HAVING g IS NOT NULL ORDER BY g;
----
a | 2 | 2
b | 4 | 1

-- A filter above a window may drop whole partitions early, and nothing else.
SELECT * FROM (SELECT id, g, count(*) OVER (PARTITION BY g) FROM t) s WHERE g = 'a' AND id > 1;
----
2 | a | 2

SELECT id, (SELECT max(r) FROM (SELECT row_number() OVER () AS r FROM u WHERE t_id = t.id) s) FROM t
  ORDER BY id;
----
1 | 2
2 | NULL
3 | 1
4 | NULL
5 | NULL

SELECT id FROM t WHERE row_number() OVER () = 1;
----
ERROR 42P20

SELECT sum(row_number() OVER ()) FROM t;
----
ERROR 42803

SELECT rank() FROM t;
----
ERROR 42809

SELECT sum(n) OVER (ORDER BY id ROWS -1 PRECEDING) FROM t;
----
ERROR 22013

SELECT ntile(0) OVER () FROM t;
----
ERROR 22014

SELECT sum(n) OVER nope FROM t;
----
ERROR 42704

SELECT DISTINCT ON (g) g, id FROM t ORDER BY g, d DESC NULLS LAST;
----
a | 2
b | 5
NULL | 4

SELECT DISTINCT ON (g) id FROM t ORDER BY id;
----
ERROR 42P10

SELECT n FROM t ORDER BY n OFFSET 1 FETCH FIRST 1 ROW WITH TIES;
----
30
30

SELECT id FROM t ORDER BY id LIMIT (SELECT count(*) FROM u WHERE tag = 'x') OFFSET (SELECT 1);
----
2
3

-- With no order, all rows are peers.
SELECT DISTINCT dense_rank() OVER (), rank() OVER w, percent_rank() OVER w, cume_dist() OVER ()
FROM t JOIN u ON t_id = t.id WINDOW w AS (PARTITION BY g);
----
1 | 1 | 0 | 1
