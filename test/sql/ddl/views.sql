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
?

-- A view sees nothing of the query that reads it.
WITH u AS (SELECT 9 AS was_a, 'no' AS b) SELECT x.head, y.more FROM v x JOIN v y USING (b);
----
?

CREATE VIEW counted AS
  WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3)
  SELECT i, sum(i) OVER (ORDER BY i DESC) AS s, (SELECT count(*) FROM u WHERE was_a < i) AS below
  FROM n ORDER BY i DESC LIMIT 2;
SELECT * FROM counted WHERE i < 3;
----
?

CREATE OR REPLACE VIEW v AS SELECT 1 AS head;
----
?

CREATE OR REPLACE VIEW v AS SELECT 'a' AS head, 'b' AS b, 0 AS more;
----
?

CREATE OR REPLACE VIEW u AS SELECT 1;
----
?

CREATE OR REPLACE VIEW v AS SELECT first AS head, b, 0 AS more FROM w;
SELECT * FROM v;
----
?

CREATE VIEW twice AS SELECT 1 AS a, 2 AS a;
----
?

-- @pitlane
INSERT INTO v VALUES (1);
----
?

ALTER TABLE u ALTER b TYPE varchar(5);
----
?

ALTER TABLE u DROP b;
----
?

DROP VIEW v;
----
?

DROP TABLE v;
----
?

DROP TABLE u CASCADE;
SELECT to_regclass('v'), to_regclass('w'), to_regclass('t');
----
?

-- This view shows a column that only the primary key makes part of the group.
CREATE TABLE k (id int PRIMARY KEY, name text) USING spanner;
CREATE VIEW grouped AS SELECT id, name, count(*) FROM k GROUP BY id;
INSERT INTO k VALUES (1, 'one');
SELECT * FROM grouped;
----
?

ALTER TABLE k DROP CONSTRAINT k_pkey;
----
?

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
?

-- @file pets.csv
age,legs
1,4

-- @pitlane
SELECT * FROM legs;
----
?

DROP SCHEMA ddl CASCADE;
