-- Qualified names, the names of outputs, and WITH queries that name later ones.

CREATE TABLE t (id int) USING spanner;
INSERT INTO t VALUES (1)

SELECT public.t.id, public.t.* FROM t
----
1 | 1

SELECT elsewhere.t.id FROM t
----
ERROR 42P01

SELECT public.a.id FROM t a
----
ERROR 42P01

UPDATE t SET id = 2 WHERE public.t.id = 1
----
UPDATE 1

SELECT 1 FROM t, public.t
----
ERROR 42712

CREATE SCHEMA other; CREATE TABLE other.t (id int); INSERT INTO other.t VALUES (7)

SELECT public.t.id, other.t.id FROM t, other.t
----
2 | 7

SELECT t.id FROM t, other.t
----
ERROR 42P09

DROP TABLE other.t; DROP SCHEMA other

-- @columns
SELECT ('{a}'::text[])[1]
----
text text

WITH RECURSIVE a AS (SELECT x * 2 FROM b), b (x) AS (SELECT 1 UNION ALL SELECT x + 1 FROM b WHERE x < 2) SELECT * FROM a
----
2
4

WITH RECURSIVE a AS (SELECT * FROM b), b AS (SELECT * FROM a) SELECT * FROM a
----
ERROR 0A000
