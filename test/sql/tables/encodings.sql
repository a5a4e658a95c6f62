-- @pitlane
-- The option `encoding`: new segments take it at once, and old ones on CALL compact.

CREATE TABLE coded (id int, city text, span interval) USING napa;
INSERT INTO coded SELECT i, md5((i * i % 1009 % 4)::text), i * interval '1 s' FROM generate_series(1, 3000) i;
ALTER TABLE coded SET (encoding = 'size');
SELECT structure FROM sys.segments WHERE table_name = 'coded' AND is_live;
----
NULL

CALL compact('coded');
SELECT structure ~ '^id delta\+\w+, city dictionary\+\w+, span delta' FROM sys.segments
WHERE table_name = 'coded' AND is_live;
----
t

SELECT count(*), sum(id), max(span) FROM coded;
----
3000 | 4501500 | 00:50:00

ALTER TABLE coded RESET (encoding);
CALL compact('coded');
SELECT structure FROM sys.segments WHERE table_name = 'coded' AND is_live;
----
NULL

ALTER TABLE coded SET (encoding = 'tiny');
----
ERROR 22023

CREATE TABLE coded_sums (a int, b int, n bigint, PRIMARY KEY (a, b)) USING mesa WITH (encoding = 'speed');
INSERT INTO coded_sums SELECT id % 1500, id % 3, 1 FROM coded;
ALTER TABLE coded_sums SET (encoding = 'size');
CALL compact('coded_sums');
CALL verify('coded_sums');
SELECT structure LIKE 'a delta+%' FROM sys.segments
WHERE table_name = 'coded_sums' AND is_live;
----
t

SELECT count(*), sum(n) FROM coded_sums;
----
1500 | 3000

CREATE TABLE coded_log (id bigint) USING procella WITH (encoding = 'balanced');
INSERT INTO coded_log SELECT generate_series(1, 70000);
EXPLAIN SELECT id FROM coded_log WHERE id = 5;
----
Fragment 0: 1 task
  Project id
    Filter id = 5
      Scan procella coded_log (id); pushed: id = 5; 1 of 9 blocks in 1 of 1 segments, stored as id delta+lz4_raw

ALTER TABLE coded_log RESET (encoding);
SELECT structure LIKE 'id delta+%' FROM sys.segments WHERE table_name = 'coded_log' AND is_live;
----
t

CALL compact('coded_log');
SELECT structure, rows FROM sys.segments WHERE table_name = 'coded_log' AND is_live;
----
NULL | 70000

DROP TABLE coded, coded_sums, coded_log;
