-- A view goes on meaning what it meant, whatever becomes of the names in it.

CREATE SCHEMA ddl;

SET search_path = ddl;

CREATE TABLE t (a int, b text, unused int);
INSERT INTO t VALUES (1, 'x', 0), (2, 'y', 0);
CREATE VIEW v (first) AS SELECT a, b FROM t WHERE a > 0;
CREATE VIEW w AS SELECT *, first + 1 AS next FROM v;

ALTER TABLE t RENAME a TO was_a;
ALTER TABLE t ADD a int DEFAULT -1, DROP unused;
ALTER TABLE t RENAME TO u;
CREATE TABLE t (a int, b text);
CREATE OR REPLACE VIEW v (first) AS SELECT was_a, upper(b) AS b, 0 AS more FROM u;
ALTER VIEW v RENAME first TO head;
SELECT * FROM w;
----
1 | X | 2
2 | Y | 3

-- A view sees nothing of the query that reads it.
WITH u AS (SELECT 9 AS was_a, 'no' AS b) SELECT x.head, y.more FROM v x JOIN v y USING (b);
----
1 | 0
2 | 0

CREATE VIEW counted AS
  WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3)
  SELECT i, sum(i) OVER (ORDER BY i DESC) AS s, (SELECT count(*) FROM u WHERE was_a < i) AS below
  FROM n ORDER BY i DESC LIMIT 2;
SELECT * FROM counted WHERE i < 3;
----
2 | 5 | 1

CREATE OR REPLACE VIEW v AS SELECT 1 AS head;
----
ERROR 42P16

CREATE OR REPLACE VIEW v AS SELECT 'a' AS head, 'b' AS b, 0 AS more;
----
ERROR 42P16

CREATE OR REPLACE VIEW u AS SELECT 1;
----
ERROR 42809

CREATE OR REPLACE VIEW v AS SELECT first AS head, b, 0 AS more FROM w;
SELECT * FROM v;
----
ERROR 42P17

CREATE VIEW twice AS SELECT 1 AS a, 2 AS a;
----
ERROR 42701

-- @pitlane
INSERT INTO v VALUES (1);
----
ERROR 0A000

ALTER TABLE u ALTER b TYPE varchar(5);
----
ERROR 0A000

ALTER TABLE u DROP b;
----
ERROR 2BP01

DROP VIEW v;
----
ERROR 2BP01

DROP TABLE v;
----
ERROR 42809

DROP TABLE u CASCADE;
SELECT to_regclass('v'), to_regclass('w'), to_regclass('t');
----
NULL | NULL | t

-- This view shows a column that only the primary key makes part of the group.
CREATE TABLE k (id int PRIMARY KEY, name text) USING spanner;
CREATE VIEW grouped AS SELECT id, name, count(*) FROM k GROUP BY id;
INSERT INTO k VALUES (1, 'one');
SELECT * FROM grouped;
----
1 | one | 1

ALTER TABLE k DROP CONSTRAINT k_pkey;
----
ERROR 2BP01

-- @file pets.csv
name,legs
cat,4
hen,2

-- @pitlane
CREATE VIEW pets AS SELECT * FROM read_csv('{files}/pets.csv');
CREATE VIEW legs AS SELECT sum(legs) FROM pets;

-- @pitlane
SELECT * FROM legs;
----
6

-- @file pets.csv
age,legs
1,4

-- @pitlane
SELECT * FROM legs;
----
ERROR 55000

DROP SCHEMA ddl CASCADE;
