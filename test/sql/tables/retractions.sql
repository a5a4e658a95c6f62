-- @pitlane
-- UPDATE and DELETE on a Napa table, whose rows have no identity and may be equal.

CREATE TABLE t (k int, v int CHECK (v < 100), twice int GENERATED ALWAYS AS (v * 2) STORED) USING napa WITH (max_deltas = 100);
CREATE TABLE other (k int, label text);
INSERT INTO t VALUES (1, 10), (1, 10), (1, 10), (2, 20), (NULL, NULL);
INSERT INTO other VALUES (1, 'a'), (1, 'a'), (2, 'b');

-- Each row changes once, however often the join finds it.
UPDATE t SET v = v + 1 FROM other WHERE t.k = other.k AND t.v < 15;
----
UPDATE 3

UPDATE t SET (k, v) = (SELECT t.k + 1, t.v + 1) FROM other o WHERE t.k = o.k RETURNING t.*, label;
----
2 | 12 | 24 | a
2 | 12 | 24 | a
2 | 12 | 24 | a
3 | 21 | 42 | b

UPDATE t SET v = v * 5;
----
ERROR 23514

INSERT INTO t VALUES (2, 50), (4, 12);

-- The scanned column alone cannot tell the deleted rows from those that stay.
DELETE FROM t USING other WHERE t.k = other.k AND v = 12;
SELECT v FROM t;
----
12
21
50
NULL

WITH gone AS (SELECT 21 AS v) DELETE FROM t WHERE k IS NULL OR v IN (SELECT v FROM gone) RETURNING k, twice;
----
3 | 42
NULL | NULL

DELETE FROM t WHERE k = 99;
----
DELETE 0

CALL compact('t');

SELECT * FROM t;
----
2 | 50 | 100
4 | 12 | 24

DELETE FROM t;
SELECT count(*) FROM t;
----
0
