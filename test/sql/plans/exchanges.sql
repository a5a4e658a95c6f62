-- @pitlane
-- Each kind of exchange, with tasks so small that these tables count as large.

CREATE TABLE visits USING procella AS
  SELECT (n * 7919) % 20000 AS visitor, n % 50 AS page, n % 3 AS kind
  FROM generate_series(1, 40000) AS n;

SET execution_mode = distributed;

SET task_rows = 5000;

EXPLAIN SELECT visitor, count(*) FROM visits GROUP BY visitor;
----
Fragment 0: 2 tasks
  Project visitor, count
    Aggregate final count(count) by visitor
      Receive hash from fragment 1
Fragment 1: 2 tasks
  Send 2 partitions by hash of visitor
  Aggregate partial count(*) by visitor
    Scan procella visits (visitor); 5 of 5 blocks in 1 of 1 segments

SELECT count(*), min(seen), max(seen) FROM (SELECT count(*) AS seen FROM visits GROUP BY visitor) v;
----
20000 | 2 | 2

-- With no keys, each DISTINCT takes its own branch of a fork.
EXPLAIN SELECT count(DISTINCT visitor), count(DISTINCT page), count(*) FROM visits;
----
Fragment 0: 1 task
  Project count, count, count
    Join inner
      Aggregate final count(count)
        Receive gather from fragment 1
      Join inner
        Aggregate final count(count)
          Receive gather from fragment 3
        Aggregate count(distinct)
          Aggregate final by distinct
            Receive gather from fragment 5
Fragment 1: 2 tasks
  Aggregate partial count(*)
    Receive split from fragment 2
Fragment 2: 2 tasks
  Scan procella visits (visitor, page); 5 of 5 blocks in 1 of 1 segments
Fragment 3: 2 tasks
  Aggregate partial count(distinct)
    Aggregate final by distinct
      Receive hash from fragment 4
Fragment 4: 2 tasks
  Send 2 partitions by hash of distinct
  Aggregate partial by visitor
    Receive split from fragment 2
Fragment 5: 2 tasks
  Aggregate partial by page
    Receive split from fragment 2

SELECT count(DISTINCT visitor), count(DISTINCT page), count(*) FROM visits;
----
20000 | 50 | 40000

-- An aggregate that does not merge gets whole groups.
EXPLAIN SELECT page, array_agg(visitor ORDER BY visitor) FROM visits GROUP BY page;
----
Fragment 0: 4 tasks
  Project page, :collect
    Aggregate collect(visitor) by page
      Receive hash from fragment 1
Fragment 1: 2 tasks
  Send 4 partitions by hash of page
  Scan procella visits (visitor, page); 5 of 5 blocks in 1 of 1 segments

EXPLAIN SELECT rank() OVER (PARTITION BY page ORDER BY visitor), count(*) OVER (PARTITION BY kind) FROM visits;
----
Fragment 0: 4 tasks
  Project rank, count
    Window count(*)
      Receive hash from fragment 1
Fragment 1: 4 tasks
  Send 4 partitions by hash of kind
  Project kind, rank
    Window rank(*)
      Receive hash from fragment 2
Fragment 2: 2 tasks
  Send 4 partitions by hash of page
  Scan procella visits (visitor, page, kind); 5 of 5 blocks in 1 of 1 segments

SELECT max(place), min(alike), max(alike) FROM (
  SELECT rank() OVER (PARTITION BY page ORDER BY visitor) AS place, count(*) OVER (PARTITION BY kind) AS alike
  FROM visits) ranked;
----
799 | 13333 | 13334

EXPLAIN SELECT visitor FROM visits WHERE kind = 0 EXCEPT SELECT visitor FROM visits WHERE kind = 1;
----
Fragment 0: 1 task
  Project visitor
    Filter count > 0 AND count = 0
      Aggregate final count(count), count(count) by visitor
        Receive gather from fragment 1
Fragment 1: 3 tasks
  Aggregate partial count(*) FILTER (is_left), count(*) FILTER (NOT is_left) by visitor
    Union all
      Project visitor, TRUE
        Filter kind = 0
          Scan procella visits (visitor, kind); pushed: kind = 0; 5 of 5 blocks in 1 of 1 segments
      Project visitor, FALSE
        Filter kind = 1
          Scan procella visits (visitor, kind); pushed: kind = 1; 5 of 5 blocks in 1 of 1 segments

SELECT count(*) FROM (SELECT visitor FROM visits WHERE kind = 0 EXCEPT SELECT visitor FROM visits WHERE kind = 1) v;
----
6666

-- Each task sorts one range, and the client gets them in turn.
EXPLAIN SELECT visitor, page FROM visits ORDER BY page DESC, visitor;
----
Fragment 0: 4 tasks
  Sort page DESC, visitor
    Receive range from fragment 1
Fragment 1: 2 tasks
  Send 4 partitions by range of page DESC, visitor
  Project visitor, page
    Scan procella visits (visitor, page); 5 of 5 blocks in 1 of 1 segments

SELECT visitor, page FROM visits ORDER BY page DESC, visitor OFFSET 39997;
----
19900 | 0
19950 | 0
19950 | 0

-- Sorted sides come one after the other.
SELECT * FROM (
  (SELECT visitor FROM visits ORDER BY visitor DESC) UNION ALL (SELECT -1 - page FROM visits ORDER BY page)
) sides OFFSET 39999 LIMIT 2;
----
-1
0

-- One row answers EXISTS, so no more are computed or sent.
SELECT count(*) FROM visits WHERE EXISTS (SELECT FROM generate_series(1, 20000000000));
----
40000

EXPLAIN SELECT EXISTS (SELECT FROM visits WHERE kind = 2);
----
Fragment 0: 1 task
  Values: 1 row
    Subquery
      Limit 1
        Receive gather from fragment 1
Fragment 1: 2 tasks
  Limit 1
    Filter kind = 2
      Scan procella visits (kind); pushed: kind = 2; 5 of 5 blocks in 1 of 1 segments

-- The same subplan is found twice, and runs once.
EXPLAIN SELECT page FROM (SELECT page, sum(visitor) AS total FROM visits GROUP BY page) a
WHERE total = (SELECT max(total) FROM (SELECT page, sum(visitor) AS total FROM visits GROUP BY page) b);
----
Fragment 0: 1 task
  Project page
    Filter total = subquery
      Subquery
        Aggregate max(total)
          Receive gather from fragment 1
      Receive gather from fragment 1
Fragment 1: 1 task
  Aggregate final sum(sum) by page
    Receive gather from fragment 2
Fragment 2: 2 tasks
  Aggregate partial sum(visitor) by page
    Scan procella visits (visitor, page); 5 of 5 blocks in 1 of 1 segments

-- Subplans that differ only in a constant are not the same.
SELECT (SELECT count(*) FROM visits WHERE kind = 0), (SELECT count(*) FROM visits WHERE kind = 1);
----
13333 | 13334

SET sort_method = ovc;

EXPLAIN SELECT visitor FROM visits ORDER BY page, visitor;
----
Fragment 0: 1 task
  Project visitor
    Receive merge from fragment 1
Fragment 1: 2 tasks
  Send a sorted run
  Sort (ovc) sort_key, visitor
    Scan procella visits (visitor, page); 5 of 5 blocks in 1 of 1 segments

EXPLAIN SELECT page, count(*) FROM visits GROUP BY page ORDER BY page;
----
Fragment 0: 1 task
  Project page, count
    Aggregate final (in stream) count(count) by page
      Receive merge from fragment 1
Fragment 1: 2 tasks
  Send a sorted run
  Sort (ovc) page
    Aggregate partial count(*) by page
      Scan procella visits (page); 5 of 5 blocks in 1 of 1 segments
