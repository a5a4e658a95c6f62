-- @pitlane
-- A FITing-Tree tells the planner how many rows lie in a range, where an even spread would mislead.

CREATE TABLE calls USING procella AS
  SELECT n AS id, CASE WHEN n % 1000 = 0 THEN 1000000000 ELSE n * 7919 % 40000 END AS ms
  FROM generate_series(1, 40000) AS n;
CREATE TABLE notes USING procella AS
  SELECT n * 7919 % 20000 AS call FROM generate_series(1, 20000) AS n;

SET execution_mode = distributed;

-- By the least and greatest values alone, nearly all calls seem to pass.
EXPLAIN SELECT count(*) FROM calls JOIN notes ON call = id WHERE ms > 39900;
----
Fragment 0: 1 task
  Project count
    Aggregate final count(count)
      Receive gather from fragment 1
Fragment 1: 2 tasks
  Aggregate partial count(*)
    Join inner (broadcast) on call = id
      Filter ms > 39900
        Scan procella calls (id, ms); pushed: ms > 39900; 5 of 5 blocks in 1 of 1 segments
      Scan procella notes (call); 3 of 3 blocks in 1 of 1 segments

CREATE INDEX by_ms ON calls USING fiting (ms);

EXPLAIN SELECT count(*) FROM calls JOIN notes ON call = id WHERE ms > 39900;
----
Fragment 0: 1 task
  Project count
    Aggregate final count(count)
      Receive gather from fragment 1
Fragment 1: 2 tasks
  Aggregate partial count(*)
    Join inner (broadcast) on call = id
      Scan procella notes (call); 3 of 3 blocks in 1 of 1 segments
      Filter ms > 39900
        Scan procella calls (id, ms); pushed: ms > 39900; 5 of 5 blocks in 1 of 1 segments, fiting expects 139 by ms

SELECT count(*) FROM calls WHERE ms > 39900;
----
139

-- Rows in the tail are counted too.
INSERT INTO calls VALUES (1, -5), (2, -5), (3, -7), (4, NULL), (5, 50);

EXPLAIN SELECT id FROM calls WHERE ms < 0;
----
Fragment 0: 1 task
  Project id
    Filter ms < 0
      Scan procella calls (id, ms); pushed: ms < 0; 1 of 6 blocks in 1 of 2 segments, fiting expects 3 by ms

CREATE INDEX small ON calls USING fiting (ms) WITH (max_bytes = 60);
CREATE INDEX quick ON calls USING fiting (id) WITH (max_latency_ns = 200);

SELECT index_name, structure FROM sys.segments WHERE table_name = 'calls' AND index_name IS NOT NULL ORDER BY 1;
----
by_ms | fiting-tree, 2 lines, error 2, 106 ns
quick | fiting-tree, 1 line, error 2, 99 ns
small | fiting-tree, 1 line, error 65536, estimates only

CREATE INDEX ON calls USING fiting (ms) WITH (max_bytes = 0);
----
ERROR 22023

CREATE TABLE odd (b bigint, f float4, d date, n numeric(18, 2), nothing int, s text) USING procella;
INSERT INTO odd SELECT 9223372036854775807 - i, CASE WHEN i % 4 = 0 THEN 'NaN' ELSE i::float4 END,
  CASE WHEN i < 100 THEN 'infinity' ELSE date '2024-01-01' + i END, i / 100.0
FROM generate_series(0, 9999) AS i;
CREATE INDEX ON odd USING fiting (b);
CREATE INDEX ON odd USING fiting (f);
CREATE INDEX ON odd USING fiting (d);
CREATE INDEX ON odd USING fiting (n);
CREATE INDEX ON odd USING fiting (nothing);

-- There are 807, 2500, 100 and 1000.
EXPLAIN SELECT 1 FROM odd WHERE b > 9223372036854775000 AND f = 'NaN' AND d > '3000-01-01' AND n < 10;
----
Fragment 0: 1 task
  Project 1
    Filter b > 9223372036854775000 AND f = NaN AND d > '3000-01-01' AND n < 10.00
      Scan procella odd (b, f, d, n); pushed: b > 9223372036854775000 AND f = NaN AND d > '3000-01-01' AND n < 10.00; 1 of 2 blocks in 1 of 1 segments, fiting expects 807 by b, fiting expects 2500 by f, fiting expects 100 by d, fiting expects 1000 by n

CREATE INDEX ON odd USING fiting (s);
----
ERROR 0A000

-- Mesa and Napa tables take one too.
CREATE TABLE sums (k int, v int) USING napa WITH (order_by = 'k');
INSERT INTO sums SELECT i * i, i FROM generate_series(1, 10000) AS i;
CREATE INDEX ON sums USING fiting (k);

-- There are 999.
EXPLAIN SELECT v FROM sums WHERE k < 1000000;
----
Fragment 0: 1 task
  Project v
    Filter k < 1000000
      Scan napa sums (k, v); pushed: k < 1000000; 1 of 2 blocks in 1 of 1 segments, fiting expects 999 by k
