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
1 | 1.50 | 12345678901234.50 | NULL | 1 mon
2 | 2.50 | 12345678901234.50 | NULL | 1 mon
3 | 1.00 | NULL | p | NULL
4 | NULL | 1.00 | NULL | 1 mon

SELECT id, big * big FROM t WHERE big > 1 AND plain IS NULL;
----
1 | 152415787532386691205623990.2500
2 | 152415787532386691205623990.2500

SELECT id FROM t WHERE big IS NULL OR plain = 'p' OR span > '31 days';
----
3

-- Old segments are pruned by the value that they lack, and keep it through a merge.
CREATE TABLE p (id int) USING procella;
INSERT INTO p VALUES (1), (2);
ALTER TABLE p ADD n int DEFAULT 7;
INSERT INTO p VALUES (3, NULL);

-- @scanned
SELECT id FROM p WHERE n IS NULL;
----
3
scanned 1

-- @pitlane
CALL compact('p');

SELECT * FROM p;
----
1 | 7
2 | 7
3 | NULL

CREATE TABLE s (id int) USING spanner;
INSERT INTO s VALUES (1), (2);
ALTER TABLE s ADD n int DEFAULT 7;
CREATE INDEX ON s (n);
INSERT INTO s VALUES (3, 7);
UPDATE s SET n = NULL WHERE id = 2;

SELECT * FROM s WHERE n = 7;
----
1 | 7
3 | 7
