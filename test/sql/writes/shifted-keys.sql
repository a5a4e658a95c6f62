-- Keys that move onto one another, over more rows than one batch of writes holds.
-- @pitlane

CREATE TABLE t (id int PRIMARY KEY, u int UNIQUE, n int) USING spanner;
CREATE INDEX ON t (n);
INSERT INTO t SELECT i, i, 0 FROM generate_series(1, 2500) i;

-- The last row of a batch waits for its new key, and its old one is its neighbour's by then.
UPDATE t SET id = id + 1;
UPDATE t SET u = u + 1;
SELECT count(*), sum(id), (SELECT count(*) FROM t WHERE u > 0), (SELECT count(*) FROM t WHERE n = 0) FROM t;
----
2500 | 3128750 | 2500 | 2500

CALL verify('t');
