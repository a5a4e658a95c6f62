-- Intervals that are equal and yet differ, and those whose parts differ in sign.

CREATE TABLE t (k int, day date, span interval);
INSERT INTO t VALUES (1, '2024-01-31', '1 day -1 hour'), (2, '2024-02-01', '23:30');
INSERT INTO t VALUES (3, NULL, '23 hours'), (4, NULL, '1 mon -30 days'), (5, NULL, NULL);

-- The two intervals are equal, and the two sums are not.
SELECT day + interval '1 month', day + interval '30 days', day + 2 * interval '15 days' FROM t WHERE k < 3;
----
2024-02-29 00:00:00 | 2024-03-01 00:00:00 | 2024-03-01 00:00:00
2024-03-01 00:00:00 | 2024-03-02 00:00:00 | 2024-03-02 00:00:00

SELECT max(day + interval '1 year'), max(day + interval '360 days') FROM t;
----
2025-02-01 00:00:00 | 2025-01-26 00:00:00

SELECT k FROM t ORDER BY span, k;
----
4
1
3
2
5

SELECT k FROM t WHERE span < '23:15';
----
1
3
4

SELECT k, span IN ('23 hours', '0'), span > ALL (SELECT span FROM t WHERE k = 1), greatest(span, '23:15') FROM t;
----
1 | t | f | 23:15:00
2 | f | t | 23:30:00
3 | t | f | 23:15:00
4 | t | f | 23:15:00
5 | NULL | NULL | 23:15:00

SELECT a.k, b.k FROM t a JOIN t b ON a.span = b.span AND a.k < b.k;
----
1 | 3

SELECT min(span), max(span) FROM t;
----
1 mon -30 days | 23:30:00

SELECT sum(k) FROM t GROUP BY span;
----
2
4
4
5

SELECT count(DISTINCT span) FROM t;
----
3

-- The last field gives a bare number its unit, and cuts off what is smaller.
SELECT interval '1.5' day, interval '1 2' day to hour, interval '2:03' minute to second, interval '1-11' year,
  interval '1.2345' second(2), interval '1 2:03:04' hour to minute
----
1 day | 1 day 02:00:00 | 00:02:03 | 1 year | 00:00:01.23 | 1 day 02:03:00
