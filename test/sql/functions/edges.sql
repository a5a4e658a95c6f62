-- Functions at the edges of their arguments, where PostgreSQL has an answer of its own.

-- A search for NULL in an array that has none ends before the start is looked at.
SELECT array_position('{1}'::int[], NULL, NULL);
----
NULL

SELECT array_position('{NULL}'::int[], NULL, NULL);
----
ERROR 22004

-- The fields are wrong before the zone is.
SELECT make_timestamptz(2024, 13, 1, 0, 0, 0, 'nowhere');
----
ERROR 22008

SELECT interval '0' * 'Infinity'::float8;
----
ERROR 22008

SELECT age(timestamp 'infinity', timestamp 'infinity');
----
ERROR 22008

-- @pitlane
SELECT interval '1 day' * '-Infinity'::float8;
----
ERROR 0A000

-- @pitlane
SELECT timestamp 'infinity' - timestamp '2024-01-01';
----
ERROR 0A000

-- @pitlane
SELECT to_char(interval '1 day', 'IW');
----
ERROR 0A000

-- @pitlane
SELECT convert_to('a', 'abc');
----
ERROR 0A000

-- A time is a length where it meets an interval, or ends a period of timestamps.
SELECT nullif(time '01:00', interval '1 day') + interval '23:30',
  (timestamp '2024-01-01', time '02:00') OVERLAPS (timestamp '2024-01-01 01:00', time '00:30');
----
24:30:00 | t

-- A smallint is no nearer to an integer than to a bigint.
SELECT to_hex(1::int2);
----
ERROR 42725

SELECT gcd(4::int2, 6::int2);
----
ERROR 42725

-- On bytes, an underscore is one byte.
SELECT y LIKE '__', y NOT LIKE '\x0025', y LIKE '!%%'::bytea ESCAPE '!'
  FROM (VALUES ('é'::bytea), ('\x00ff80'), ('%'), (NULL)) v (y);
----
NULL | NULL | NULL
f | f | f
f | t | t
t | t | f

SELECT convert('\xff', 'UTF8', 'nothing');
----
ERROR 22023

-- One value that is not finite spoils a regression, with DISTINCT as without.
SELECT g, regr_sxx(DISTINCT y, x), regr_syy(DISTINCT y, x), regr_intercept(DISTINCT y, x)
  FROM (VALUES (1, 1::float8, 'NaN'::float8), (2, 1, 'Infinity'), (2, 2, 1), (3, 1, 0), (3, 1, 0),
    (3, 5, 2), (3, NULL, 7), (4, NULL, 1)) v (g, y, x) GROUP BY g;
----
1 | NaN | 0 | NaN
2 | NaN | 0.5 | NaN
3 | 2 | 8 | 1
4 | NULL | NULL | NULL
