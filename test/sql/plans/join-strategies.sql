-- @pitlane
-- Each way for two sides to meet: that it is used where it should be, and what it answers.

CREATE TABLE orders USING procella AS
  SELECT id, id % 7 AS shop FROM generate_series(1, 40000) AS id;
CREATE TABLE items USING procella AS
  SELECT n / 2 AS order_id, n % 100 AS part, CASE WHEN n % 10 < 6 THEN 0 ELSE n END AS buyer
  FROM generate_series(2, 80001) AS n;
CREATE TABLE parts (id int PRIMARY KEY, name text) USING spanner;
INSERT INTO parts SELECT n, 'part ' || n FROM generate_series(0, 63) AS n;

SET execution_mode = distributed;

-- Both are stored in order of the key, so each task reads one range of both, and groups it too.
EXPLAIN SELECT id FROM orders JOIN items ON order_id = id GROUP BY id HAVING sum(part) > 196;
----
Fragment 0: 2 tasks
  Project id
    Filter sum > 196
      Aggregate sum(part) by id
        Join inner (co-partitioned) on order_id = id
          Scan procella items (order_id, part); shared by ranges of order_id
          Scan procella orders (id); shared by ranges of id

SELECT count(*), min(id) FROM (
  SELECT id FROM orders JOIN items ON order_id = id GROUP BY id HAVING sum(part) > 196) big;
----
800 | 49

-- A row with a NULL key lies in no range, and is still kept.
INSERT INTO items VALUES (NULL, 1, 1);

SELECT count(*), count(id) FROM items LEFT JOIN orders ON order_id = id;
----
80001 | 80000

-- The build side's keys prune the probe side's blocks.
-- @scanned
SELECT count(*) FROM orders JOIN parts ON orders.id = parts.id WHERE name LIKE 'part 1_';
----
10
scanned 8256

SET join_strategy = broadcast;

EXPLAIN ANALYZE SELECT count(*) FROM orders JOIN parts ON orders.id = parts.id WHERE name LIKE 'part 1_';
----
Fragment 0: 1 task; 1 row, 0 scanned, … ms
  Project count
    Aggregate final count(count)
      Receive gather from fragment 1
Fragment 1: 1 task; 1 row, 8192 scanned, … bytes exchanged, … ms
  Aggregate partial count(*)
    Join inner (broadcast) on id = id
      Scan procella orders (id); from the join: id IN (10, 11, 12, 13, 14, 15, 16, 17, 18, 19); 1 of 5 blocks in 1 of 1 segments
      Receive broadcast from fragment 2
Fragment 2: 2 tasks; 10 rows, 64 scanned, … bytes exchanged, … ms
  Project id
    Filter name LIKE 'part 1_'
      Scan spanner parts (id, name); all keys
Fragment 3: 1 task; for the planner: up to 1000 keys; 10 rows, 0 scanned, … ms
  Limit 1001
    Sort key
      Aggregate by id
        Filter NOT (id IS NULL)
          Receive gather from fragment 2
Planning: … ms
Execution: … ms

SET join_strategy = shuffle;

-- The aggregate finds its groups where the join has put them.
EXPLAIN SELECT name, count(*) FROM items JOIN parts ON part = parts.id GROUP BY parts.id, name;
----
Fragment 0: 2 tasks
  Project name, count
    Aggregate count(*) by id, name
      Join inner (shuffle) on part = id
        Receive hash from fragment 1
        Receive hash from fragment 2
Fragment 1: 2 tasks
  Send 2 partitions by hash of part
  Scan procella items (part); 11 of 11 blocks in 2 of 2 segments
Fragment 2: 2 tasks
  Send 2 partitions by hash of id
  Scan spanner parts (id, name); all keys

-- Numbers of different scales must hash alike.
SELECT count(*) FROM items JOIN parts ON part::numeric(9,4) = parts.id::numeric(5,1);
----
51201

SET task_rows = 10000;

-- Most rows have buyer 0. They are scattered, and the other side's row for it goes everywhere.
SELECT count(*), count(name), count(*) FILTER (WHERE name = 'part 0')
FROM items LEFT JOIN parts ON buyer = parts.id;
----
80001 | 48025 | 48000

SELECT count(*), count(name), count(buyer) FROM items FULL JOIN parts ON buyer = parts.id;
----
80039 | 48063 | 80001

RESET task_rows;

SET join_strategy = lookup;

EXPLAIN ANALYZE SELECT count(name) FROM orders LEFT JOIN parts ON shop = parts.id;
----
Fragment 0: 1 task; 1 row, 0 scanned, … ms
  Project count
    Aggregate final count(count)
      Receive gather from fragment 1
Fragment 1: 2 tasks; 2 rows, 40000 scanned, … bytes exchanged, … ms
  Aggregate partial count(name)
    Join left (lookup) on shop = id
      Scan procella orders (shop); 5 of 5 blocks in 1 of 1 segments
      Receive broadcast from fragment 2
Fragment 2: 2 tasks; 7 rows, 7 scanned, … bytes exchanged, … ms
  Scan spanner parts (id, name); lookup by id; keys: 7, batches: 2
Fragment 3: 1 task; for the planner: up to 1000000 keys; 7 rows, 0 scanned, … ms
  Limit 1000001
    Sort key
      Aggregate final by key
        Receive gather from fragment 4
Fragment 4: 2 tasks; 14 rows, 40000 scanned, … bytes exchanged, … ms
  Aggregate partial by shop
    Filter NOT (shop IS NULL)
      Scan procella orders (shop); 5 of 5 blocks in 1 of 1 segments
Planning: … ms
Execution: … ms

-- Only the seven keys are read, each once.
-- @scanned
SELECT count(name) FROM orders LEFT JOIN parts ON shop = parts.id;
----
40000
scanned 80007

-- The batches share a block, and no row of it is seen twice.
SELECT count(*) FROM parts JOIN orders ON orders.id = parts.id;
----
63

SET join_strategy = merge;

EXPLAIN SELECT count(*) FROM items JOIN parts ON part = parts.id AND buyer > parts.id;
----
Fragment 0: 1 task
  Project count
    Aggregate final count(count)
      Receive gather from fragment 1
Fragment 1: 2 tasks
  Aggregate partial count(*)
    Filter buyer > id
      Join inner (merge) on part = id
        Sort (ovc) part
          Receive hash from fragment 2
        Sort (ovc) id
          Receive hash from fragment 3
Fragment 2: 2 tasks
  Send 2 partitions by hash of part
  Scan procella items (part, buyer); 11 of 11 blocks in 2 of 2 segments
Fragment 3: 2 tasks
  Send 2 partitions by hash of id
  Scan spanner parts (id); all keys

SELECT count(*) FROM items JOIN parts ON part = parts.id AND buyer > parts.id;
----
19176

-- What an outer join's other conditions reject must still be padded, so it takes a hash join.
EXPLAIN SELECT count(parts.id) FROM items LEFT JOIN parts ON part = parts.id AND buyer > parts.id;
----
Fragment 0: 1 task
  Project count
    Aggregate final count(count)
      Receive gather from fragment 1
Fragment 1: 2 tasks
  Aggregate partial count(id)
    Join left (broadcast) on part = id AND buyer > id
      Scan procella items (part, buyer); 11 of 11 blocks in 2 of 2 segments
      Scan spanner parts (id); all keys

SET execution_mode = central;

EXPLAIN SELECT count(*) FROM items JOIN parts ON part = parts.id;
----
Fragment 0: 1 task
  Project count
    Aggregate count(*)
      Join inner (merge) on part = id
        Sort (ovc) part
          Scan procella items (part); 11 of 11 blocks in 2 of 2 segments
        Sort (ovc) id
          Scan spanner parts (id); all keys
