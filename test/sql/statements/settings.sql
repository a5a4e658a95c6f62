-- SET, RESET and SHOW.

SHOW statement_timeout;
----
0

SET statement_timeout = 120000; SHOW statement_timeout;
----
2min

SET statement_timeout = '5s'; RESET ALL; SHOW statement_timeout;
----
0

SET TIME ZONE 'asia/tokyo'; SELECT timestamptz '2024-01-01 00:00+00';
----
2024-01-01 09:00:00+09

SET timezone = 'Mars/Olympus';
----
ERROR 22023

SET statement_timeout = 'soon';
----
ERROR 22023

SET statement_timeout = '50ms';
SELECT count(*) FROM generate_series(1, 100000) a, generate_series(1, 100000) b WHERE a % b = a + 1;
----
ERROR 57014

-- @pitlane
SET pushdown = false; SHOW pushdown;
----
off

-- @pitlane
SET execution_mode = 'fast';
----
ERROR 22023
HINT Available values: auto, central, distributed.

-- @pitlane
SET pushdwn = off;
----
ERROR 42704
HINT Perhaps you meant "pushdown".

CREATE TABLE t (n int);

SET search_path = elsewhere;

SELECT * FROM t;
----
ERROR 42P01

SELECT count(*) FROM public.t;
----
0

CREATE TABLE u (n int);
----
ERROR 3F000
