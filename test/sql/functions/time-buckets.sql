-- time_bucket, in the kernel and in JavaScript.
-- @pitlane

CREATE TABLE moments (id int, at timestamp);

INSERT INTO moments VALUES (1, '2024-05-15 10:47:13.5'), (2, '1969-12-31 23:59:59'), (3, '2024-04-01'),
  (4, '0044-03-15 12:00 BC'), (5, 'infinity'), (6, NULL);

-- Weeks start on Monday, and a moment before the origin is cut back too.
SELECT time_bucket('15 minutes', at), time_bucket('1 week', at), time_bucket('3 months', at),
  time_bucket('1 week', at::date), time_bucket('10 years', at::date)
FROM moments ORDER BY id;
----
2024-05-15 10:45:00 | 2024-05-13 00:00:00 | 2024-04-01 00:00:00 | 2024-05-13 | 2020-01-01
1969-12-31 23:45:00 | 1969-12-29 00:00:00 | 1969-10-01 00:00:00 | 1969-12-29 | 1960-01-01
2024-04-01 00:00:00 | 2024-04-01 00:00:00 | 2024-04-01 00:00:00 | 2024-04-01 | 2020-01-01
0044-03-15 12:00:00 BC | 0044-03-11 00:00:00 BC | 0044-01-01 00:00:00 BC | 0044-03-11 BC | 0051-01-01 BC
infinity | infinity | infinity | infinity | infinity
NULL | NULL | NULL | NULL | NULL

-- Of an origin, buckets of months take only the month.
SELECT time_bucket('1 week', at, origin => '2030-01-06'), time_bucket('1 year', at, timestamp '2001-04-20'),
  time_bucket('1 hour', at, "offset" => '-10 minutes'), time_bucket('1 month', at, interval '14 days')
FROM moments WHERE id < 4 ORDER BY id;
----
2024-05-12 00:00:00 | 2024-04-01 00:00:00 | 2024-05-15 09:50:00 | 2024-05-15 00:00:00
1969-12-28 00:00:00 | 1969-04-01 00:00:00 | 1969-12-31 23:50:00 | 1969-12-15 00:00:00
2024-03-31 00:00:00 | 2024-04-01 00:00:00 | 2024-03-31 23:50:00 | 2024-03-15 00:00:00

-- A width that differs from row to row goes to JavaScript, which must agree with the kernel.
SELECT count(*) FROM (
  SELECT timestamptz '1890-01-01' + n * interval '100 days 7:13:01.7' AS at, n - 500 AS n, n * interval '0' AS zero, n * 0 AS nil
  FROM generate_series(1, 1000) n
) v
WHERE time_bucket('7 min', at) = time_bucket('7 min' + zero, at)
  AND time_bucket('5 months', at, interval '-3 days 2 hours') = time_bucket('5 months' + zero, at, interval '-3 days 2 hours')
  AND time_bucket('5 months', at, origin => '2100-02-03') = time_bucket('5 months' + zero, at, origin => '2100-02-03')
  AND time_bucket('3 days', at::date, date '1950-01-01') = time_bucket('3 days' + zero, at::date, date '1950-01-01')
  AND time_bucket(7, n, -3) = time_bucket(7 + nil, n, -3);
----
1000

SELECT time_bucket(10, n), time_bucket(10, n, 3), time_bucket(10, n::int8 * 1000000000000 - 1) FROM (VALUES (-11), (0), (29)) v (n) ORDER BY n;
----
-20 | -17 | -11000000000010
0 | -7 | -10
20 | 23 | 28999999999990

SELECT time_bucket(10, n) FROM (VALUES (-2147483648), (0)) v (n);
----
ERROR 22003

SELECT time_bucket('0 seconds', at) FROM moments;
----
ERROR 22023

SELECT time_bucket('1 month 1 day', at) FROM moments;
----
ERROR 0A000

SELECT time_bucket('36 hours', at::date) FROM moments;
----
ERROR 0A000

SELECT time_bucket('1 day', at, timestamp 'infinity') FROM moments;
----
ERROR 22008

SELECT time_bucket('1 day', now(), 'Nowhere');
----
ERROR 22023

SET timezone = 'America/New_York';

-- The session's zone plays no part. 01:30 comes twice on this day, and no bucket starts after its moment.
SELECT time_bucket('1 day', at), time_bucket('1 day', at, 'America/New_York'), time_bucket('1 hour', at, 'America/New_York'),
  time_bucket('1 month', at, 'Asia/Kolkata', "offset" => '1 day')
FROM (VALUES (timestamptz '2024-11-03 01:30-04'), ('2024-11-03 01:30-05')) v (at) ORDER BY at;
----
2024-11-02 20:00:00-04 | 2024-11-03 00:00:00-04 | 2024-11-03 01:00:00-04 | 2024-11-01 14:30:00-04
2024-11-02 20:00:00-04 | 2024-11-03 00:00:00-04 | 2024-11-03 01:00:00-05 | 2024-11-01 14:30:00-04
