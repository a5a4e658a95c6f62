-- @pitlane
-- Queries that no one view answers: by layout, by ranges, by buckets and by metrics.

CREATE TABLE plays (at timestamp, video int, ms int, bytes int) USING napa WITH (order_by = 'at');
INSERT INTO plays
  SELECT TIMESTAMP '2025-12-01' + n * INTERVAL '4 minutes', n % 100, n % 7, n % 11
  FROM generate_series(0, 21599) AS n
  UNION ALL VALUES (NULL::timestamp, 1, 1000, 1), ('infinity', 2, 2000, 2);

-- The larger view is sorted on the filtered column, and so less of it is read.
CREATE MATERIALIZED VIEW small AS
  SELECT ms, bytes, at::date AS day, video % 50 AS half, video, count(*) FROM plays
  WHERE ms < 4 GROUP BY 1, 2, 3, 4, 5;
CREATE MATERIALIZED VIEW large WITH (order_by = 'clip') AS
  SELECT at, ms, video AS clip, count(*) FROM plays GROUP BY 1, 2, 3;

-- @scanned
SELECT count(*) FROM plays WHERE ms < 4 AND video = 3;
----
123
scanned 8192

ALTER MATERIALIZED VIEW large RENAME COLUMN clip TO film;
ALTER MATERIALIZED VIEW large RENAME TO by_film;
REFRESH MATERIALIZED VIEW by_film WITH NO DATA;
REFRESH MATERIALIZED VIEW by_film;

EXPLAIN SELECT count(*) FROM plays WHERE ms < 4 AND video = 3;
----
Fragment 0: 1 task
  Project coalesce(sum::bigint, 0)
    Aggregate sum(count)
      Filter ms < 4 AND film = 3
        Scan mesa by_film (ms, film, count); pushed: ms < 4 AND film = 3; 1 of 3 blocks in 1 of 1 segments

DROP MATERIALIZED VIEW small, by_film;
CREATE MATERIALIZED VIEW copied WITH (order_by = 'video') AS SELECT at, video FROM plays;
CREATE MATERIALIZED VIEW frozen WITH (order_by = 'video') AS SELECT DISTINCT ON (at) at, video FROM plays;
REFRESH MATERIALIZED VIEW frozen;

-- @scanned
SELECT (SELECT count(at) FROM plays WHERE video = 3), (SELECT count(at) FROM frozen WHERE video = 3);
----
216 | 216
scanned 16384

CREATE MATERIALIZED VIEW bad WITH (order_by = 'n') AS SELECT video, count(*) AS n FROM plays GROUP BY 1;
----
ERROR 22023

CREATE MATERIALIZED VIEW bad WITH (order_by = 'vidoe') AS SELECT video FROM plays;
----
ERROR 42703

CREATE MATERIALIZED VIEW bad WITH (order_by = 'doc') AS SELECT to_json(video) AS doc FROM plays;
----
ERROR 0A000

DROP MATERIALIZED VIEW copied, frozen;
CREATE MATERIALIZED VIEW batch AS
  SELECT video, sum(ms) FROM plays WHERE at < '2026-01-25' GROUP BY 1;

-- The rest has the rows with no time too.
EXPLAIN SELECT sum(ms) FROM plays;
----
Fragment 0: 1 task
  Project sum::bigint
    Aggregate sum(sum)
      Union all
        Project case((sum::bigint > 0), sum::bigint, NULL)
          Aggregate sum(sum), sum(count)
            Scan mesa batch (sum, count); 1 of 1 blocks in 1 of 1 segments
        Aggregate sum(ms)
          Filter (at >= '2026-01-25 00:00:00') OR (at IS NULL)
            Scan napa plays (ms, at); pushed: (at >= '2026-01-25 00:00:00') OR (at IS NULL); 1 of 3 blocks in 1 of 1 segments

CREATE MATERIALIZED VIEW live AS SELECT video, ms FROM plays WHERE at >= '2026-01-25';

-- @scanned
SELECT count(*), sum(ms), count(DISTINCT video) FROM plays;
----
21602 | 67795 | 100
scanned 5318

-- @scanned
SELECT count(*), sum(ms) FROM plays WHERE at IS NOT NULL AND video < 3;
----
649 | 3942
scanned 1901

-- Rows are stitched as they are, for an aggregate that has no parts.
DROP MATERIALIZED VIEW batch, live;
CREATE MATERIALIZED VIEW early AS SELECT bytes FROM plays WHERE at < '2026-01-25' AND video = 1;

-- @scanned
SELECT count(*), percentile_disc(0.5) WITHIN GROUP (ORDER BY bytes) FROM plays WHERE video = 1;
----
217 | 5
scanned 5416

CREATE MATERIALIZED VIEW daily AS SELECT at::date AS day, sum(ms) FROM plays GROUP BY 1;

-- Bounds on the edges of buckets leave nothing.
EXPLAIN SELECT sum(ms) FROM plays WHERE at BETWEEN '2025-12-03' AND '2026-01-27 23:59:59.999999';
----
Fragment 0: 1 task
  Project case((sum::bigint > 0), sum::bigint, NULL)
    Aggregate sum(sum), sum(count)
      Filter day >= '2025-12-03' AND day < '2026-01-28'
        Scan mesa daily (day, sum, count); pushed: day >= '2025-12-03' AND day < '2026-01-28'; 1 of 1 blocks in 1 of 1 segments

EXPLAIN SELECT sum(ms) FROM plays WHERE at > '2025-12-03 10:00' AND at < '2026-01-27 12:30';
----
Fragment 0: 1 task
  Project sum::bigint
    Aggregate sum(sum)
      Union all
        Project case((sum::bigint > 0), sum::bigint, NULL)
          Aggregate sum(sum), sum(count)
            Filter day >= '2025-12-04' AND day < '2026-01-27'
              Scan mesa daily (day, sum, count); pushed: day >= '2025-12-04' AND day < '2026-01-27'; 1 of 1 blocks in 1 of 1 segments
        Aggregate sum(ms)
          Filter ((at > '2025-12-03 10:00:00') AND (at < '2025-12-04 00:00:00')) OR ((at >= '2026-01-27 00:00:00') AND (at < '2026-01-27 12:30:00'))
            Scan napa plays (at, ms); pushed: ((at > '2025-12-03 10:00:00') AND (at < '2025-12-04 00:00:00')) OR ((at >= '2026-01-27 00:00:00') AND (at < '2026-01-27 12:30:00')); 2 of 3 blocks in 1 of 1 segments

CREATE MATERIALIZED VIEW hourly AS SELECT date_trunc('hour', at), sum(ms) FROM plays GROUP BY 1;

-- @scanned
SELECT count(*), sum(ms) FROM plays WHERE at >= '2025-12-03 10:00' AND at < '2026-01-27 12:00';
----
19830 | 59492
scanned 1442

-- One metric from each view.
CREATE MATERIALIZED VIEW traffic AS SELECT at::date AS day, max(bytes) FROM plays GROUP BY 1;

-- @scanned
SELECT at::date, count(*), sum(ms), max(bytes) FROM plays WHERE at >= '2026-01-28' GROUP BY 1;
----
2026-01-28 | 360 | 1078 | 10
2026-01-29 | 360 | 1080 | 10
infinity | 1 | 2000 | 2
scanned 124

-- @scanned
SELECT count(*), sum(ms), max(bytes), count(DISTINCT at::date) FROM plays WHERE at >= '2027-01-01' AND at < '2028-01-01';
----
0 | NULL | NULL | 0
scanned 124
