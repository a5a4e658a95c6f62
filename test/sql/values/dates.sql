-- Dates, times and intervals.

CREATE TABLE t (day date, at timestamp, zoned timestamptz, clock time, span interval);
INSERT INTO t VALUES ('2024-01-31', '2024-03-31 10:20:30.5', '2024-03-30 12:00+00', '23:00', '1 mon 1 day 2 hours');

SELECT day + 30, day - 31, day - date '2023-01-31', day + interval '1 month', day + clock FROM t;
----
2024-03-01 | 2023-12-31 | 365 | 2024-02-29 00:00:00 | 2024-01-31 23:00:00

SELECT at - span, at - day, day - at, span + span, span * 1.5, span - interval '3' day FROM t;
----
2024-02-28 08:20:30.5 | 60 days 10:20:30.5 | -60 days -10:20:30.5 | 2 mons 2 days 04:00:00 | 1 mon 16 days 15:00:00 | 1 mon -2 days +02:00:00

-- A time of day wraps at midnight, and stays a time.
SELECT clock + span, span + clock, clock - interval '24 hours 1 minute', clock - time '01:30' FROM t;
----
01:00:00 | 01:00:00 | 22:59:00 | 21:30:00

SELECT span = '31 days 2 hours', span > '1 mon', day < at, day = '2024-01-31 00:00'::timestamp FROM t;
----
t | t | t | t

SELECT extract(year FROM day), extract(dow FROM at), extract(week FROM at), date_part('doy', zoned) FROM t;
----
2024 | 0 | 13 | 90

SELECT date_trunc('week', at), date_trunc('quarter', day), date_trunc('second', at) FROM t;
----
2024-03-25 00:00:00 | 2024-01-01 00:00:00+00 | 2024-03-31 10:20:30

SELECT extract(fortnight FROM day) FROM t;
----
ERROR 22023

SELECT extract(hour FROM day) FROM t;
----
ERROR 0A000

-- There is no year 0.
SELECT extract(year FROM day - 739281), day - 739281 FROM t;
----
-1 | 0001-01-01 BC

SELECT day + 2147000000 FROM t;
----
ERROR 22008

SELECT day - 3000000 FROM t;
----
ERROR 22008

SELECT at - interval '7000 years' FROM t;
----
ERROR 22008

SELECT day - 'infinity'::date FROM t;
----
ERROR 22008

SELECT 'infinity'::date + 1, '-infinity'::timestamp + span, 'infinity'::date > at FROM t;
----
infinity | -infinity | t

SELECT now() = current_timestamp, current_date = now()::date;
----
t | t

SET timezone = 'Europe/Paris';

-- Clocks go forward that night, so a day is 23 hours.
SELECT zoned, zoned + interval '1 day', zoned + interval '24 hours' FROM t;
----
2024-03-30 13:00:00+01 | 2024-03-31 13:00:00+02 | 2024-03-31 14:00:00+02

SELECT at::timestamptz, zoned::timestamp, zoned::text, date_trunc('day', zoned), extract(hour FROM zoned) FROM t;
----
2024-03-31 10:20:30.5+02 | 2024-03-30 13:00:00 | 2024-03-30 13:00:00+01 | 2024-03-30 00:00:00+01 | 13

-- The first of these never happened, and the second happened twice.
SELECT x::timestamptz FROM (VALUES (timestamp '2024-03-31 02:30'), ('2024-10-27 02:30')) v (x);
----
2024-03-31 03:30:00+02
2024-10-27 02:30:00+01
