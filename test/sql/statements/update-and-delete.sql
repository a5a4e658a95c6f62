-- UPDATE and DELETE on Spanner tables.

CREATE TABLE t (id int PRIMARY KEY, a int NOT NULL, b int) USING spanner;
INSERT INTO t VALUES (1, 10, 100), (2, 20, 200), (3, 30, NULL);

INSERT INTO t VALUES (4, 0, 0), (1, 0, 0);
----
ERROR 23505

INSERT INTO t VALUES (4, 0, 0), (4, 1, 1);
----
ERROR 23505

-- Every right side sees the old row.
UPDATE t SET a = b, b = a WHERE id < 3;
----
UPDATE 2

UPDATE t SET a = b;
----
ERROR 23502

UPDATE t SET id = 2 WHERE id = 1;
----
ERROR 23505

UPDATE t SET id = 9;
----
ERROR 23505

SELECT * FROM t;
----
1 | 100 | 10
2 | 200 | 20
3 | 30 | NULL

-- A row whose key moves forward is not met again.
UPDATE t SET id = id + 10 WHERE id > 1;
----
UPDATE 2

UPDATE t AS old SET (a, b) = ((SELECT sum(a) FROM t WHERE id <= old.id), DEFAULT) WHERE id <> 1;
----
UPDATE 2

SELECT * FROM t;
----
1 | 100 | 10
12 | 300 | NULL
13 | 330 | NULL

-- Keys need be unique only when the statement ends. PostgreSQL checks them row by row.
-- @pitlane
UPDATE t SET id = 25 - id WHERE id > 1;
----
UPDATE 2

UPDATE t SET a = 1, a = 2;
----
ERROR 42601

UPDATE t SET c = 1;
----
ERROR 42703 at 14

UPDATE t SET a = sum(a);
----
ERROR 42803

DELETE FROM t WHERE b <> 10;
----
DELETE 0

DELETE FROM t WHERE a > (SELECT min(a) FROM t);
----
DELETE 2

SELECT * FROM t;
----
1 | 100 | 10

-- With no key, equal rows are still separate rows.
CREATE TABLE heap (n int) USING spanner;
INSERT INTO heap VALUES (1), (1), (2), (NULL);

UPDATE heap SET n = n + 1 WHERE n IN (SELECT id FROM t);
----
UPDATE 2

SELECT * FROM heap;
----
2
2
2
NULL

DELETE FROM heap;
----
DELETE 4
