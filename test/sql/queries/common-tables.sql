-- WITH: its scope, and that a query read twice is computed once.

CREATE TABLE t (n int);
INSERT INTO t VALUES (1), (2);
INSERT INTO t VALUES (3);

WITH a (x) AS (SELECT n * 2 FROM t), b AS (SELECT x + 1 AS y FROM a) SELECT x, y FROM a JOIN b ON y > x + 2;
----
2 | 5
2 | 7
4 | 7

-- The name hides the table, except within its own definition.
WITH t AS (SELECT n + 10 AS n FROM t) SELECT t.n, p.n FROM t JOIN public.t p ON t.n = p.n + 10;
----
11 | 1
12 | 2
13 | 3

WITH a AS (SELECT 1 AS x) SELECT x, (WITH a AS (SELECT 2 AS x) SELECT x FROM a) FROM a;
----
1 | 2

WITH r AS (SELECT n, random() AS x FROM t) SELECT count(*) FROM r a JOIN r b USING (n, x);
----
3

-- One reader's filter must not reach the other's rows.
WITH a AS (SELECT n FROM t) SELECT n, (SELECT sum(n) FROM a) FROM a WHERE n = 1;
----
1 | 6

WITH a AS (SELECT n FROM t) SELECT n FROM a WHERE n > (SELECT min(n) FROM a b WHERE b.n <> a.n);
----
2
3

SELECT n, (WITH below AS (SELECT u.n FROM t u WHERE u.n <= t.n) SELECT count(*) FROM below a, below b) FROM t;
----
1 | 1
2 | 4
3 | 9

WITH a AS (SELECT n FROM t) SELECT n FROM a UNION ALL SELECT -n FROM a ORDER BY 1 LIMIT 4;
----
-3
-2
-1
1

WITH nothing AS (SELECT FROM t) SELECT count(*) FROM nothing a, nothing b;
----
9

WITH unread AS (SELECT n / 0 FROM t) SELECT 1;
----
1

WITH a AS (SELECT * FROM b), b AS (SELECT 1) SELECT * FROM a;
----
ERROR 42P01

WITH a AS (SELECT 1), a AS (SELECT 2) SELECT 1;
----
ERROR 42712

WITH a (x, y) AS (SELECT 1) SELECT 1;
----
ERROR 42P10

-- Folding removes both readers.
WITH a AS (SELECT n FROM t) SELECT * FROM a, a b WHERE false;
----
