-- RETURNING, UPDATE … FROM, DELETE … USING, and the forms of SET.

CREATE TABLE t (id int PRIMARY KEY, n int, list int[]) USING spanner;
CREATE TABLE other (id int, n int);
INSERT INTO other VALUES (1, 5), (1, 5), (2, 7), (9, 9);

-- A subquery sees the table as it was before the statement.
INSERT INTO t VALUES (1, 0, '{1}'), (2, 0, '{1,2}'), (3, 0, NULL)
RETURNING t.id * 2, (SELECT count(*) FROM t), (SELECT sum(n) FROM other WHERE id = t.id), 'x';
----
2 | 0 | 10 | x
4 | 0 | 7 | x
6 | 0 | NULL | x

-- @columns
DELETE FROM t WHERE false RETURNING *, n + 1.5 AS more, 'x', 't'::regclass;
----
id integer
n integer
list integer[]
more numeric
?column? text
regclass regclass

-- A row that the join finds twice is changed once.
UPDATE t SET n = t.n + o.n FROM other o WHERE o.id = t.id RETURNING t.id, t.n, o.*;
----
1 | 5 | 1 | 5
2 | 7 | 2 | 7

UPDATE t SET n = 1 FROM t;
----
ERROR 42712

UPDATE t SET n = 1 FROM other WHERE id = 1;
----
ERROR 42702

UPDATE t SET n = 1 RETURNING count(*);
----
ERROR 42803

-- A failure in RETURNING undoes the statement.
UPDATE t SET n = 0 RETURNING 1 / n;
----
ERROR 22012

UPDATE t SET list[1] = n, list[3] = 9 RETURNING id, list;
----
1 | {5,NULL,9}
2 | {7,2,9}
3 | {0,NULL,9}

UPDATE t SET list[NULL] = 1;
----
ERROR 22004

UPDATE t SET list = '{}', list[1] = 1;
----
ERROR 42601

UPDATE t SET n[1] = 1;
----
ERROR 42804

-- A subquery with no row gives NULLs.
UPDATE t SET (n, list) = (SELECT DISTINCT n * 2, ARRAY[n] FROM other WHERE id = t.id) RETURNING *;
----
1 | 10 | {5}
2 | 14 | {7}
3 | NULL | NULL

UPDATE t SET (n, id) = (SELECT n, id FROM other WHERE id = t.id) WHERE id = 1;
----
ERROR 21000

UPDATE t SET (n, id) = (SELECT 1);
----
ERROR 42601

WITH gone AS (SELECT id, n FROM other WHERE n < 7)
DELETE FROM t USING gone WHERE gone.id = t.id RETURNING t.id, gone.n, (SELECT count(*) FROM gone);
----
1 | 5 | 2

SELECT id FROM t;
----
2
3

-- @pitlane
WITH gone AS (DELETE FROM t RETURNING id) SELECT * FROM gone;
----
ERROR 0A000

-- @pitlane
WITH r AS (SELECT random() AS n) UPDATE t SET n = r.n FROM r RETURNING (SELECT n FROM r);
----
ERROR 0A000
