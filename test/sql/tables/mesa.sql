-- @pitlane
-- In a Mesa table the rows of one key fold together, in the order of their versions.

CREATE TABLE bids (ad int PRIMARY KEY, n bigint, low int, top numeric(6,2), state text, seen float8)
USING mesa WITH (aggregate = 'min(low), MAX("top"), replace(seen)');

-- The count is of the rows that came. The later row wins a replacement, even with NULL.
INSERT INTO bids VALUES (1, 5, 5, 1.5, 'a', 1), (2, NULL, NULL, NULL, 'x', 2), (1, NULL, 3, NULL, NULL, 0.5);
----
INSERT 3

-- The transaction's own deltas are folded as they are read.
INSERT INTO bids VALUES (1, -5, 4, 9, 'b', NULL);
INSERT INTO bids VALUES (1, 0, 9, 2, 'c', 7), (3, 1, 1, 1, 'd', 1);
SELECT * FROM bids;
----
1 | 0 | 3 | 9.00 | c | 7
2 | NULL | NULL | NULL | x | 2
3 | 1 | 1 | 1.00 | d | 1

-- A filter on a value sees the total, and not the parts.
INSERT INTO bids (ad, n) VALUES (3, 4);
SELECT ad, (SELECT count(*) FROM bids WHERE n = 4) FROM bids WHERE n = 5;
----
3 | 0

CALL compact('bids');

CALL verify('bids');

SELECT * FROM bids;
----
1 | 0 | 3 | 9.00 | c | 7
2 | NULL | NULL | NULL | x | 2
3 | 5 | 1 | 1.00 | NULL | NULL

INSERT INTO bids (n) VALUES (1);
----
ERROR 23502

UPDATE bids SET n = 1;
----
ERROR 0A000

DELETE FROM bids;
----
ERROR 0A000

INSERT INTO bids (ad) VALUES (1) ON CONFLICT DO NOTHING;
----
ERROR 0A000

CREATE UNIQUE INDEX ON bids (ad);
----
ERROR 0A000

CREATE INDEX ON bids (n);
----
ERROR 0A000

CREATE TABLE child (ad int REFERENCES bids) USING spanner;
----
ERROR 0A000

CREATE TABLE bad (a int) USING mesa;
----
ERROR 42P16

CREATE TABLE bad (a interval PRIMARY KEY) USING mesa;
----
ERROR 0A000

CREATE TABLE bad (a int PRIMARY KEY, b text) USING mesa WITH (aggregate = 'sum(b)');
----
ERROR 42804

CREATE TABLE bad (a int PRIMARY KEY, b int) USING mesa WITH (aggregate = 'avg(b)');
----
ERROR 22023

CREATE TABLE bad (a int PRIMARY KEY, b int) USING mesa WITH (aggregate = 'max(a)');
----
ERROR 42P16

CREATE TABLE bad (a int PRIMARY KEY, b int) USING mesa WITH (aggregate = 'max(c)');
----
ERROR 42703

CREATE TABLE bad (a int PRIMARY KEY) USING mesa WITH (max_deltas = 2);
----
ERROR 0A000

-- Old deltas stand for a new column's default. A sum must get it once for a key, not for a delta.
INSERT INTO bids (ad, n) VALUES (3, 1);
ALTER TABLE bids ADD views int DEFAULT 0, ADD tag text DEFAULT 'old', ADD bonus int DEFAULT 10, DROP seen;
INSERT INTO bids (ad, views, tag, bonus) VALUES (2, 7, 'new', 1);
SELECT ad, n, views, tag, bonus FROM bids;
----
1 | 0 | 0 | old | 10
2 | NULL | 7 | new | 11
3 | 6 | 0 | old | 10

-- Another function applies to what the old one has made.
INSERT INTO bids (ad, n) VALUES (3, 1);
ALTER TABLE bids SET (aggregate = 'max(n)');
INSERT INTO bids (ad, n, low) VALUES (3, 5, 0);
SELECT n, low FROM bids WHERE ad = 3;
----
7 | 0

ALTER TABLE bids DROP ad;
----
ERROR 42P16

-- A sum that would not fit fails the statement that would make it, so the table stays readable.
CREATE TABLE sums (k int PRIMARY KEY, small smallint, money numeric(4,2), huge numeric(38,0), r real) USING mesa;
INSERT INTO sums VALUES (1, -30000, 60, 9e37, 3e38), (2, 30000, 60, 0, 'Infinity');

INSERT INTO sums (k, small) VALUES (2, 2768);
----
ERROR 22003

INSERT INTO sums (k, small) VALUES (3, 20000), (3, 20000);
----
ERROR 22003

INSERT INTO sums (k, money) VALUES (1, 40);
----
ERROR 22003

INSERT INTO sums (k, huge) VALUES (1, 9e37);
----
ERROR 22003

INSERT INTO sums (k, r) VALUES (1, 3e38);
----
ERROR 22003

-- These two alone would not fit, but after the first they do.
INSERT INTO sums (k, small) VALUES (1, 30000);
INSERT INTO sums (k, small, r) VALUES (1, 30000, NULL), (2, 2767, 1);

CALL compact('sums');

SELECT k, small, money, r FROM sums;
----
1 | 30000 | 60.00 | 3e+38
2 | 32767 | 60.00 | Infinity

-- Zone maps on the key seek past a leading column with no filter, and prune whole deltas (§4.1).
CREATE TABLE clicks (day int, ad int, n int, PRIMARY KEY (day, ad)) USING mesa;
INSERT INTO clicks SELECT i / 24576, i % 24576, 1 FROM generate_series(0, 49151) i;

-- @scanned
SELECT day, n FROM clicks WHERE ad = 10000;
----
0 | 1
1 | 1
scanned 16384

INSERT INTO clicks VALUES (4, 1, 1), (4, 2, 1);

-- @scanned
SELECT ad, n FROM clicks WHERE day = 4;
----
1 | 1
2 | 1
scanned 2

INSERT INTO clicks VALUES (0, 5, 9);

-- The delta that overlaps no other is not folded.
EXPLAIN SELECT n FROM clicks;
----
Fragment 0: 1 task
  Project n
    Scan mesa clicks (n); 8 of 8 blocks in 3 of 3 segments, folding 2 deltas

-- The total has more digits than any zone map shows.
SELECT count(*), max(n * 99999999999999999::numeric(17,0)) FROM clicks;
----
49154 | 999999999999999990

CREATE INDEX by_ad ON clicks (ad);

CALL compact('clicks');

EXPLAIN SELECT n FROM clicks WHERE ad = 5;
----
Fragment 0: 1 task
  Project n
    Filter ad = 5
      Scan mesa clicks (ad, n); pushed: ad = 5; 1 of 7 blocks in 1 of 1 segments, index by_ad

-- An index that lags is completed from the table's newer deltas.
INSERT INTO clicks VALUES (1, 5, 10), (9, 5, 3);
SELECT day, n FROM clicks WHERE ad = 5;
----
0 | 10
1 | 11
9 | 3

CALL verify('clicks');

DROP INDEX by_ad;

SELECT sum(n) FROM clicks WHERE ad = 5;
----
24
