-- Where distributed plans are cut, and what crosses each cut.

CREATE TABLE facts (dim int, n int) USING procella;
CREATE TABLE dims (id int PRIMARY KEY, name text) USING spanner;
INSERT INTO facts SELECT i % 3, i FROM generate_series(1, 20000) i;
INSERT INTO dims VALUES (0, 'zero'), (1, 'one'), (7, 'unused');

EXPLAIN SELECT name, sum(n) FROM dims JOIN facts ON dim = id GROUP BY name;
----
Fragment 0: 1 task
  Project name, sum
    Aggregate sum(n) by name
      Join inner on dim = id
        Scan spanner dims (id, name); all keys
        Scan procella facts (dim, n); 3 of 3 blocks in 1 of 1 segments

SET execution_mode = distributed;

-- The small side is broadcast, and each task aggregates before the gather.
EXPLAIN SELECT name, sum(n) FROM dims JOIN facts ON dim = id GROUP BY name;
----
Fragment 0: 1 task
  Project name, sum
    Aggregate final sum(sum) by name
      Receive gather from fragment 1
Fragment 1: 2 tasks
  Aggregate partial sum(n) by name
    Join inner (broadcast) on dim = id
      Scan procella facts (dim, n); 3 of 3 blocks in 1 of 1 segments
      Scan spanner dims (id, name); all keys

SELECT name, sum(n) FROM dims JOIN facts ON dim = id GROUP BY name;
----
one | 66670000
zero | 66663333

-- The kept side of an outer join is never broadcast, however small.
EXPLAIN SELECT name FROM dims LEFT JOIN facts ON dim = id WHERE n IS NULL;
----
Fragment 0: 2 tasks
  Project name
    Filter n IS NULL
      Join left (broadcast) on dim = id
        Scan spanner dims (id, name); all keys
        Scan procella facts (dim, n); 3 of 3 blocks in 1 of 1 segments

SELECT name FROM dims LEFT JOIN facts ON dim = id WHERE n IS NULL;
----
unused

SELECT name FROM dims WHERE id IN (SELECT dim FROM facts);
----
one
zero

SELECT count(*), count(name), count(n) FROM dims FULL JOIN facts ON dim = id;
----
20001 | 13334 | 20000

EXPLAIN SELECT count(DISTINCT dim) FROM facts;
----
Fragment 0: 1 task
  Project count
    Aggregate count(distinct)
      Aggregate final by distinct
        Receive gather from fragment 1
Fragment 1: 2 tasks
  Aggregate partial by dim
    Scan procella facts (dim); 3 of 3 blocks in 1 of 1 segments

SELECT count(DISTINCT dim) FROM facts;
----
3

EXPLAIN SELECT n FROM facts ORDER BY n DESC LIMIT 2 OFFSET 1;
----
Fragment 0: 1 task
  Limit 2 offset 1
    Sort n DESC
      Receive gather from fragment 1
Fragment 1: 1 task
  Limit 3
    Sort n DESC
      Scan procella facts (n); 1 of 3 blocks in 1 of 1 segments, for the first 3

SELECT n FROM facts ORDER BY n DESC LIMIT 2 OFFSET 1;
----
19999
19998

-- A subquery sees all of its table, not one task's part.
EXPLAIN SELECT count(*) FROM facts WHERE n > (SELECT avg(n) FROM facts);
----
Fragment 0: 1 task
  Project count
    Aggregate final count(count)
      Receive gather from fragment 1
Fragment 1: 2 tasks
  Aggregate partial count(*)
    Filter n::numeric > subquery
      Subquery
        Receive broadcast from fragment 2
      Scan procella facts (n); 3 of 3 blocks in 1 of 1 segments
Fragment 2: 1 task
  Project (sum::numeric / count::numeric)
    Aggregate final sum(sum), count(count)
      Receive gather from fragment 3
Fragment 3: 2 tasks
  Aggregate partial sum(n), count(n)
    Scan procella facts (n); 3 of 3 blocks in 1 of 1 segments

SELECT count(*) FROM facts WHERE n > (SELECT avg(n) FROM facts);
----
10000

SELECT count(*) FROM facts a JOIN facts b ON a.n = 20001 - b.n;
----
20000

-- Two readers share one fragment.
EXPLAIN WITH w AS (SELECT dim FROM facts GROUP BY dim) SELECT * FROM w a JOIN w b USING (dim);
----
Fragment 0: 1 task
  Project dim
    Join inner on dim = dim
      Receive gather from fragment 1
      Receive broadcast from fragment 1
Fragment 1: 1 task
  Project dim
    Aggregate final by dim
      Receive gather from fragment 2
Fragment 2: 2 tasks
  Aggregate partial by dim
    Scan procella facts (dim); 3 of 3 blocks in 1 of 1 segments

EXPLAIN ANALYZE SELECT count(*) FROM facts WHERE dim = 1;
----
Fragment 0: 1 task; 1 row, 0 scanned, … ms
  Project count
    Aggregate final count(count)
      Receive gather from fragment 1
Fragment 1: 2 tasks; 2 rows, 20000 scanned, … bytes exchanged, … ms
  Aggregate partial count(*)
    Filter dim = 1
      Scan procella facts (dim); pushed: dim = 1; 3 of 3 blocks in 1 of 1 segments
Planning: … ms
Execution: … ms

-- Only ANALYZE runs the statement.
EXPLAIN DELETE FROM dims WHERE id = 7;
----
Delete from dims
Fragment 0: 1 task
  Project id
    Scan spanner dims (id); pushed: id = 7; 1 key

SELECT count(*) FROM dims;
----
3
