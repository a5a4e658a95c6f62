-- Procella tables: the tail, partitions, retractions, expiry and the compaction query.
-- @pitlane

CREATE TABLE ev (at timestamptz, video int, ms int, note text) USING procella
  WITH (partition_by = 'at::date', order_by = 'video');

INSERT INTO ev VALUES ('2025-01-01 10:00Z', 2, 5, 'a'), ('2025-01-02 23:30Z', 1, 7, NULL);

INSERT INTO ev SELECT NULL, 3, 1, 'no time';

-- Small writes make no files, whether the coordinator or a worker has their rows.
SELECT level, count(*), sum(rows) FROM sys.segments WHERE table_name = 'ev' GROUP BY 1;
----
tail | 2 | 3

-- Partitions are days in UTC, whatever the zone of the session that writes.
SET timezone = 'Asia/Tokyo';

CALL compact('ev');

SELECT partition, rows FROM sys.segments WHERE table_name = 'ev' AND is_live;
----
2025-01-01 | 1
2025-01-02 | 1
NULL | 1

-- In Tokyo that row is of the 3rd.
SELECT video FROM ev WHERE at::date = '2025-01-03';
----
1

SET timezone = 'UTC';

-- @scanned
SELECT video FROM ev WHERE at::date = '2025-01-02';
----
1
scanned 1

-- A key that zone maps of its column could not prune by.
CREATE TABLE hashed (id int, n int) USING procella WITH (partition_by = 'id % 4, n > 0');

INSERT INTO hashed SELECT g, g % 3 FROM generate_series(1, 24000) g;

-- @scanned
SELECT n FROM hashed WHERE id IN (77, 81);
----
0
2
scanned 6000

-- @scanned
SELECT count(*) FROM hashed WHERE id % 4 = 2 AND n = 0;
----
2000
scanned 2000

-- Only the blocks that may hold a retracted row pay for it, and nothing is written again.
DELETE FROM hashed WHERE id = 77;

UPDATE hashed SET id = 78 WHERE id = 81;

SELECT id, n FROM hashed WHERE id BETWEEN 76 AND 82;
----
76 | 1
78 | 0
78 | 0
79 | 1
80 | 2
82 | 1

SELECT is_retraction, level = 'tail', sum(rows) FROM sys.segments
WHERE table_name = 'hashed' AND is_live GROUP BY 1, 2;
----
f | f | 24000
f | t | 1
t | t | 2

ALTER TABLE hashed ADD COLUMN tag text DEFAULT 'old';

INSERT INTO hashed VALUES (77, 9, NULL);

DELETE FROM hashed WHERE id = 76 AND tag = 'old';

SELECT * FROM hashed WHERE id BETWEEN 75 AND 77;
----
75 | 0 | old
77 | 9 | NULL

ALTER TABLE hashed DROP COLUMN n;
----
ERROR 2BP01

ALTER TABLE hashed RENAME COLUMN id TO key;

ALTER TABLE hashed SET (partition_by = 'key % 2', order_by = 'key');

ALTER TABLE hashed DROP COLUMN n;

SELECT partition, sum(rows), bool_or(is_retraction) FROM sys.segments
WHERE table_name = 'hashed' AND is_live GROUP BY 1;
----
0 | 12000 | f
1 | 11999 | f

CALL verify('hashed');

-- A row that has no partition is refused when it is written, and not when it is compacted.
CREATE TABLE ratios (n int) USING procella WITH (partition_by = '100 / n');

INSERT INTO ratios VALUES (5), (0);
----
ERROR 22012

INSERT INTO ratios SELECT g FROM generate_series(0, 5) g;
----
ERROR 22012

-- Expiry takes the rows for which the condition is true, and views follow.
CREATE TABLE recent (at timestamptz, n int) USING procella
  WITH (partition_by = 'at::date', expire_when = 'at < now() - interval ''1 day'' AND n <> 4');

CREATE MATERIALIZED VIEW recent_total AS SELECT count(*), sum(n), min(n) FROM recent;

INSERT INTO recent VALUES (now(), 8), (NULL, 16), ('2020-01-01', 1), ('2020-01-02', 2), ('2020-01-02', 4);

DELETE FROM recent WHERE n = 1;

CALL compact('recent');

SELECT n FROM recent;
----
16
4
8

SELECT * FROM recent_total;
----
3 | 28 | 4

CALL verify('recent');

-- The latest row of each key, in each partition.
CREATE TABLE latest (site int, id int, version int) USING procella WITH (
  partition_by = 'site',
  compact_with = 'SELECT DISTINCT ON (id) * FROM latest ORDER BY id, version DESC');

INSERT INTO latest VALUES (1, 1, 1), (1, 1, 3), (1, 2, 1), (2, 1, 2);

CALL compact('latest');

INSERT INTO latest VALUES (1, 1, 2), (1, 2, 5);

ALTER TABLE latest RENAME TO renamed;

CALL compact('renamed');

SELECT * FROM renamed;
----
1 | 1 | 3
1 | 2 | 5
2 | 1 | 2

-- Rows that were reduced apart are reduced again once they share a partition.
ALTER TABLE renamed RESET (partition_by);

CALL compact('renamed');

SELECT * FROM renamed;
----
1 | 1 | 3
1 | 2 | 5

-- Old rows are downsampled, and new ones are left as they are.
CREATE TABLE samples (at timestamp, n int CHECK (n < 100)) USING procella WITH (
  compact_with = 'SELECT date_trunc(''hour'', at), sum(n) FROM samples GROUP BY 1',
  compact_when = 'at < now() - interval ''1 year''');

INSERT INTO samples VALUES
  ('2020-01-01 10:01', 1), ('2020-01-01 10:59', 2), ('2020-01-01 11:00', 4),
  ('2999-01-01 10:01', 8), ('2999-01-01 10:02', 16), (NULL, 32);

CALL compact('samples');

SELECT * FROM samples;
----
2020-01-01 10:00:00 | 3
2020-01-01 11:00:00 | 4
2999-01-01 10:01:00 | 8
2999-01-01 10:02:00 | 16
NULL | 32

-- A column that the query does not give would be lost.
ALTER TABLE samples ADD COLUMN extra int;
----
ERROR 42804

ALTER TABLE samples RENAME COLUMN n TO total;
----
ERROR 42703

-- Its rows are checked like any others, and a failure changes nothing.
INSERT INTO samples VALUES ('2020-01-01 10:30', 99);

CALL compact('samples');
----
ERROR 23514

SELECT count(*), sum(n) FROM samples;
----
6 | 162

CREATE TABLE bad (at timestamptz) USING procella WITH (partition_by = 'now()');
----
ERROR 42P17

CREATE TABLE bad (at timestamptz) USING procella WITH (partition_by = 'to_char(at, ''YYYY'')');
----
ERROR 42P17

CREATE TABLE bad (x float8) USING procella WITH (partition_by = 'x');
----
ERROR 0A000

CREATE TABLE bad (n int) USING procella WITH (partition_by = 'n FROM ev');
----
ERROR 22023

CREATE TABLE bad (n int) USING procella WITH (expire_when = 'n');
----
ERROR 42804

CREATE TABLE bad (n int) USING procella WITH (expire_when = 'n >');
----
ERROR 42601

CREATE TABLE bad (n int) USING procella WITH (expire_when = 'random() < 0.5');
----
ERROR 42P17

CREATE TABLE bad (n int) USING procella WITH (expire_when = 'n IN (SELECT video FROM ev)');
----
ERROR 0A000

-- The background would run these with an administrator's rights.
CREATE TABLE bad (n int) USING procella WITH (compact_with = 'SELECT video FROM ev');
----
ERROR 42P01

CREATE TABLE bad (s text) USING procella WITH (compact_with = 'SELECT current_user FROM bad');
----
ERROR 42P17

CREATE TABLE bad (n int) USING procella WITH (compact_with = 'DELETE FROM bad');
----
ERROR 42601

CREATE TABLE bad (n int) USING procella WITH (compact_with = 'SELECT 1');
----
ERROR 42P17

DROP TABLE renamed;
