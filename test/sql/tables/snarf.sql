-- @pitlane
-- A range filter changes what is read, and never the answer.

-- The transaction's deltas are folded as they are read. All three span the key, and two have it.
CREATE TABLE clicks (ad bigint PRIMARY KEY, n int) USING mesa;
INSERT INTO clicks VALUES (1, 1), (9007199254740993, 2), (9223372036854775807, 3);
CREATE INDEX ON clicks USING snarf (ad) WITH (bits_per_key = 20);
CREATE INDEX ON clicks USING snarf (n);
INSERT INTO clicks VALUES (2, 1), (9007199254740993, 5), (9223372036854775806, 9);
INSERT INTO clicks VALUES (3, 1), (9223372036854775805, 9);
EXPLAIN SELECT * FROM clicks WHERE ad BETWEEN 9007199254740990 AND 9007199254740999;
----
Fragment 0: 1 task
  Project ad, n
    Filter ad >= 9007199254740990 AND ad <= 9007199254740999
      Scan mesa clicks (ad, n); pushed: ad >= 9007199254740990 AND ad <= 9007199254740999; 2 of 3 blocks in 2 of 3 segments, using clicks_ad_idx (ruled out 1 block), folding 3 deltas

-- No delta holds the total, so the filter on the value must not be asked.
INSERT INTO clicks VALUES (9007199254740993, 4);
SELECT * FROM clicks WHERE n = 11 AND ad IN (2, 9007199254740993);
----
9007199254740993 | 11

INSERT INTO clicks VALUES (9007199254740993, 5);
SELECT * FROM clicks WHERE n = 5 OR ad = 3;
----
3 | 1

SELECT pg_get_indexdef('clicks_ad_idx'::regclass) LIKE '% USING snarf (ad) WITH (bits_per_key=''20'')';
----
t

CREATE TABLE readings (i int, d numeric(38,2), r real, f float8, day date, t time, at timestamptz, u uuid) USING napa;
INSERT INTO readings VALUES
  (-2147483648, -1e35, '-Infinity', '-Infinity', '-infinity', '00:00', '-infinity', '00000000-0000-0000-0000-000000000000'),
  (0, 1e30 + 0.01, 0.1, '-0', '2024-02-29', '12:00', '2024-01-01 00:00+05', '80000000-0000-0000-0000-000000000001'),
  (2147483647, 1e35, 'NaN', '-NaN', 'infinity', '24:00', 'infinity', 'ffffffff-ffff-ffff-ffff-ffffffffffff'),
  (NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
CREATE INDEX ON readings USING snarf (i);
CREATE INDEX ON readings USING snarf (d);
CREATE INDEX ON readings USING snarf (r);
CREATE INDEX ON readings USING snarf (f);
CREATE INDEX ON readings USING snarf (day);
CREATE INDEX ON readings USING snarf (t);
CREATE INDEX ON readings USING snarf (at);
CREATE INDEX ON readings USING snarf (u);

SELECT i FROM readings WHERE i > -1 AND i < 1 AND d = 1e30 + 0.01 AND r = 0.1::real AND f = 0 AND day = '2024-02-29'
  AND t = '12:00' AND at = '2023-12-31 19:00+00' AND u = '80000000-0000-0000-0000-000000000001'
UNION ALL SELECT i FROM readings WHERE i = 2147483647 AND r = 'NaN' AND f > 'Infinity' AND f <= 'NaN' AND day = 'infinity' AND t = '24:00' AND at = 'infinity'
UNION ALL SELECT i FROM readings WHERE r = '-Infinity' AND f = '-Infinity' AND day = '-infinity' AND at = '-infinity'
ORDER BY 1;
----
-2147483648
0
2147483647

-- @scanned
SELECT i FROM readings WHERE i BETWEEN 100000000 AND 200000000 OR f BETWEEN 1 AND 2 OR t = '06:00'
  OR u = '00000000-0000-0000-0001-000000000000';
----
scanned 0

-- A row that is taken back stays gone.
INSERT INTO readings (i) VALUES (-5), (0), (5);
DELETE FROM readings WHERE i = 0 AND d IS NULL;
SELECT i, t FROM readings WHERE i BETWEEN -1 AND 1;
----
0 | 12:00:00

CREATE TABLE events (k bigint, v int) USING procella;
INSERT INTO events SELECT g::bigint * g * 7919 % 1000000007, g FROM generate_series(1, 24576) g;
CREATE INDEX ON events USING snarf (k);
CREATE TABLE wanted (k bigint);
INSERT INTO wanted VALUES (899994463), (500000000), (NULL);

SELECT structure FROM sys.segments WHERE index_name = 'events_k_idx';
----
snarf, 24576 keys on 48 spline pieces

EXPLAIN SELECT v FROM events WHERE k BETWEEN 899994400 AND 899994499;
----
Fragment 0: 1 task
  Project v
    Filter k >= 899994400 AND k <= 899994499
      Scan procella events (k, v); pushed: k >= 899994400 AND k <= 899994499; 1 of 3 blocks in 1 of 1 segments, using events_k_idx (ruled out 2 blocks)

SET join_strategy = lookup;

-- @scanned
SELECT v FROM wanted JOIN events USING (k);
----
10000
scanned 8195

RESET join_strategy;

CREATE INDEX ON events USING snarf (v) WITH (bits_per_key = 25);
----
ERROR 22023

CREATE INDEX ON events USING snarf (v) WITH (bits = 16);
----
ERROR 22023

CREATE TABLE words (word text) USING napa;
CREATE INDEX ON words USING snarf (word);
----
ERROR 0A000
