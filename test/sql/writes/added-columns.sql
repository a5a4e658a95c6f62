-- Rows that were stored before a column was added, which no rewrite has touched.

CREATE TABLE t (id int, gone text, price numeric(30,2));
INSERT INTO t VALUES (1, 'x', 1.5);
ALTER TABLE t DROP COLUMN gone;
INSERT INTO t VALUES (2, 2.5);
ALTER TABLE t ADD big numeric(20,2) DEFAULT 12345678901234.5, ADD plain text, ADD span interval DEFAULT '1 mon';
INSERT INTO t VALUES (3, 1, NULL, 'p', NULL);
ALTER TABLE t ALTER big SET DEFAULT 1;
INSERT INTO t (id) VALUES (4);

SELECT * FROM t;
----
TODO

SELECT id, big * big FROM t WHERE big > 1 AND plain IS NULL;
----
TODO

SELECT id FROM t WHERE big IS NULL OR plain = 'p' OR span > '31 days';
----
TODO

-- Old segments are pruned by the value that they lack, and keep it through a merge.
CREATE TABLE p (id int) USING procella;
INSERT INTO p VALUES (1), (2);
ALTER TABLE p ADD n int DEFAULT 7;
INSERT INTO p VALUES (3, NULL);

-- @scanned
SELECT id FROM p WHERE n IS NULL;
----
TODO

-- @pitlane
CALL compact('p');

SELECT * FROM p;
----
TODO

CREATE TABLE s (id int) USING spanner;
INSERT INTO s VALUES (1), (2);
ALTER TABLE s ADD n int DEFAULT 7;
CREATE INDEX ON s (n);
INSERT INTO s VALUES (3, 7);
UPDATE s SET n = NULL WHERE id = 2;

SELECT * FROM s WHERE n = 7;
----
TODO
