-- @pitlane
-- Aggregates over a Mesa table: where its folding can be left out, and where it cannot.

CREATE TABLE clicks (day int, ad int, n bigint, top int, PRIMARY KEY (day, ad))
  USING mesa WITH (aggregate = 'max(top)');
INSERT INTO clicks VALUES (1, 1, 5, 1), (1, 2, 5, 9), (2, 1, 1, 2);

INSERT INTO clicks VALUES (1, 1, 5, 3), (2, 1, -1, 0);

SELECT ad, sum(n), max(top) FROM clicks GROUP BY ad;
----
1 | 10 | 3
2 | 5 | 9

-- Each of these would differ over the rows as they were written.
SELECT count(*), max(n), min(top), sum(top), sum(ad), avg(n) FROM clicks;
----
3 | 10 | 2 | 14 | 4 | 5

SELECT sum(n) FROM clicks WHERE n > 5;
----
10

CREATE MATERIALIZED VIEW by_ad AS SELECT ad, sum(n) AS n, max(top) AS top FROM clicks GROUP BY ad;
CREATE MATERIALIZED VIEW busy AS SELECT day, count(*) FROM clicks WHERE n > 5 GROUP BY day;

-- A transaction is one version, across the table and its views.
INSERT INTO clicks VALUES (1, 2, 1, 0), (1, 1, -9, 4), (2, 3, 6, 0);
SELECT (SELECT string_agg(concat_ws(' ', ad, n, top), ', ' ORDER BY ad) FROM by_ad),
  (SELECT string_agg(concat_ws(' ', day, count), ', ' ORDER BY day) FROM busy);
----
1 1 4, 2 6 9, 3 6 0 | 1 1, 2 1

CALL catch_up('clicks');

-- That view does not count keys, so it cannot say how many there are.
SELECT ad, count(*) FROM clicks GROUP BY ad;
----
1 | 2
2 | 1
3 | 1

EXPLAIN SELECT sum(n) FROM clicks WHERE ad = 1;
----
Fragment 0: 1 task
  Project sum
    Aggregate sum(n)
      Filter ad = 1
        Scan mesa by_ad (ad, n); pushed: ad = 1; 1 of 1 blocks in 1 of 1 segments

CALL verify('clicks');
