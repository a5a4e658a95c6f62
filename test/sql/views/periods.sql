-- @pitlane
-- A longer period of a timestamp is computed from a view's shorter one.

CREATE TABLE visits (at timestamp, n int) USING napa;
INSERT INTO visits SELECT TIMESTAMP '2025-12-28' + i * INTERVAL '30 minutes', 1 FROM generate_series(0, 299) i
  UNION ALL VALUES (NULL::timestamp, 1);

CREATE MATERIALIZED VIEW weekly AS SELECT date_trunc('week', at), sum(n) FROM visits GROUP BY 1;
CREATE MATERIALIZED VIEW daily AS SELECT at::date, sum(n) FROM visits GROUP BY 1;

-- A week may lie in two months, so the days are read.
-- @scanned
SELECT date_trunc('month', at), extract(year FROM at), sum(n) FROM visits GROUP BY 1, 2 ORDER BY 1;
----
2025-12-01 00:00:00 | 2025 | 192
2026-01-01 00:00:00 | 2026 | 108
NULL | NULL | 1
scanned 8

-- @scanned
SELECT sum(n) FROM visits WHERE date_part('dow', at) = 0;
----
48
scanned 8

SELECT sum(n) FROM visits WHERE extract(hour FROM at) = 3;
----
14
