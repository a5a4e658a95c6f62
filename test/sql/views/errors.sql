-- @pitlane
-- A row that is gone, or that the query does not compute on, raises no error through a view.

CREATE TABLE t (s text, x int) USING napa;
INSERT INTO t SELECT (i % 2)::text, 1 FROM generate_series(1, 1000) i;
INSERT INTO t VALUES ('abc', 1);
CREATE MATERIALIZED VIEW v AS SELECT s, 10 / x AS q, count(*) AS n FROM t GROUP BY 1, 2;

DELETE FROM t WHERE s = 'abc';
SELECT s::int, count(*) FROM t GROUP BY 1 ORDER BY 1;
----
0 | 500
1 | 500

INSERT INTO t VALUES ('1', 0);
SELECT count(*) FROM t;
----
1001

CALL catch_up('t');
----
ERROR 22012

DELETE FROM t WHERE x = 0;

CALL catch_up('t');

SELECT sum(n) FROM v;
----
1000

-- A large view keeps its empty groups until a merge.
CREATE TABLE wide (s text) USING spanner;
INSERT INTO wide SELECT i::text FROM generate_series(1, 9000) i UNION ALL SELECT 'abc';
CREATE MATERIALIZED VIEW counts AS SELECT s, count(*) AS n FROM wide GROUP BY 1;

DELETE FROM wide WHERE s = 'abc';

CALL catch_up('counts');

SELECT * FROM counts WHERE s::int = 7;
----
7 | 1

-- The new row of a never stood beside the old row of b.
CREATE TABLE a (id int, x int) USING spanner;
CREATE TABLE b (id int, y int) USING spanner;
INSERT INTO b VALUES (1, 0);
CREATE MATERIALIZED VIEW ratios AS SELECT x / y AS ratio FROM a JOIN b USING (id);

INSERT INTO a VALUES (1, 10);
UPDATE b SET y = 2;

CALL catch_up('ratios');

SELECT * FROM ratios;
----
5

-- Infinity has no year that a numeric can hold.
CREATE TABLE terms (ends date) USING spanner;
INSERT INTO terms SELECT DATE '2025-12-30' + i % 4 FROM generate_series(1, 400) i UNION ALL SELECT 'infinity';
CREATE MATERIALIZED VIEW by_end AS SELECT ends, count(*) FROM terms GROUP BY 1;

DELETE FROM terms WHERE ends = 'infinity';
SELECT extract(year FROM ends), count(*) FROM terms GROUP BY 1 ORDER BY 1;
----
2025 | 200
2026 | 200

CREATE TABLE leases (ends date) USING napa WITH (freshness = '1 hour');
INSERT INTO leases SELECT DATE '2025-12-30' FROM generate_series(1, 400);
CREATE MATERIALIZED VIEW by_year AS SELECT extract(year FROM ends), count(*) FROM leases GROUP BY 1;

INSERT INTO leases VALUES ('infinity');

DELETE FROM leases WHERE ends = 'infinity';

CALL catch_up('leases');

SELECT * FROM by_year;
----
2025 | 400
