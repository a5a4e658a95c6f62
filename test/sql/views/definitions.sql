-- Materialized views that only REFRESH changes, as in PostgreSQL, and the statements about views.

CREATE TABLE t (a int, b text);
INSERT INTO t VALUES (1, 'x'), (1, 'y'), (2, 'x');

CREATE MATERIALIZED VIEW kinds (a, n) AS SELECT a, count(DISTINCT b) FROM t GROUP BY a;
----
SELECT 2

CREATE MATERIALIZED VIEW later AS SELECT a, sum(a) FROM t GROUP BY a HAVING count(*) > 1 WITH NO DATA;

INSERT INTO t VALUES (2, 'z'), (3, 'z');

SELECT * FROM kinds;
----
1 | 2
2 | 1

SELECT * FROM later;
----
ERROR 55000

REFRESH MATERIALIZED VIEW kinds; REFRESH MATERIALIZED VIEW later;

SELECT * FROM kinds LEFT JOIN later USING (a);
----
1 | 2 | 2
2 | 2 | 4
3 | 1 | NULL

REFRESH MATERIALIZED VIEW later WITH NO DATA;

SELECT * FROM later;
----
ERROR 55000

REFRESH MATERIALIZED VIEW t;
----
ERROR 0A000

CREATE MATERIALIZED VIEW kinds AS SELECT 1;
----
ERROR 42P07

CREATE MATERIALIZED VIEW broken AS SELECT a / (a - 3) FROM t;
----
ERROR 22012

DROP TABLE t;
----
ERROR 2BP01

ALTER TABLE t DROP COLUMN b;
----
ERROR 2BP01

-- A view of a view, whose table is then renamed and widened.
CREATE VIEW xs AS SELECT a FROM t WHERE b = 'x';
CREATE MATERIALIZED VIEW counted AS SELECT count(*), avg(a) FROM xs;
ALTER TABLE t RENAME COLUMN a TO first;
ALTER TABLE t ADD COLUMN c int DEFAULT 5;

-- @pitlane
INSERT INTO t VALUES (6, 'x');

-- @pitlane
SELECT * FROM counted;
----
3 | 3

-- @pitlane
CREATE OR REPLACE VIEW xs AS SELECT first AS a FROM t WHERE b = 'z';

-- @pitlane
CALL catch_up('t'); SELECT * FROM counted;
----
2 | 2.5

-- A view's days are those of the time zone that it was made in.
-- @pitlane
CREATE TABLE moments (at timestamptz); INSERT INTO moments VALUES ('2025-01-01 23:00+00');

-- @pitlane
CREATE MATERIALIZED VIEW days AS SELECT at::date AS day, count(*) FROM moments GROUP BY 1;

SET timezone = 'Asia/Tokyo';

-- @pitlane
SELECT day, (SELECT at::date FROM moments GROUP BY 1) FROM days;
----
2025-01-01 | 2025-01-02
