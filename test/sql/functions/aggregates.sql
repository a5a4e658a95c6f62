-- The aggregates beyond count, sum, min and max.

CREATE TABLE runs (id int, team text, score int, price numeric(12,2), pace float8, took interval)

INSERT INTO runs VALUES
  (1, 'red', 1, 1000000.01, 2, '1 day'), (2, 'red', -1, 1000000.02, 4, '-3 hours'),
  (3, 'red', 1, 1000000.03, 6, '24 hours'), (4, 'red', 7, NULL, 12, '1 mon'),
  (5, 'blue', 3, 2.50, 1, NULL), (6, 'none', NULL, NULL, NULL, NULL)

-- array_agg keeps NULLs and string_agg skips them. A separator goes before its own row's value.
SELECT team, array_agg(price ORDER BY id DESC), string_agg(score::text, ',' ORDER BY id),
  string_agg(score::text, repeat('.', id) ORDER BY id), string_agg(team, NULL),
  string_agg(score::text::bytea, '/' ORDER BY id)
FROM runs GROUP BY team
----
blue | {2.50} | 3 | 3 | blue | \x33
none | {NULL} | NULL | NULL | none | NULL
red | {NULL,1000000.03,1000000.02,1000000.01} | 1,-1,1,7 | 1..-1...1....7 | redredredred | \x312f2d312f312f37

-- DISTINCT sorts, and goes by each type's own equality.
SELECT string_agg(DISTINCT team::varchar, ','), cardinality(array_agg(DISTINCT took ORDER BY took)),
  jsonb_array_length(jsonb_agg(DISTINCT (CASE WHEN id = 1 THEN '1.0' ELSE '1' END)::jsonb)),
  json_object_agg(DISTINCT team, score ORDER BY score DESC NULLS LAST), string_agg(team, repeat('-', 2) ORDER BY id)
FROM runs
----
blue,none,red | 4 | 1 | { "red" : 7, "blue" : 3, "red" : 1, "red" : -1, "none" : null } | red--red--red--red--blue--none

SELECT array_agg(DISTINCT score), string_agg(DISTINCT team, repeat('-', 2) ORDER BY team DESC),
  json_agg(DISTINCT score ORDER BY score), array_agg(id ORDER BY id) FILTER (WHERE score = 1)
FROM runs
----
{-1,1,3,7,NULL} | red--none--blue | [-1, 1, 3, 7, null] | {1,3}

SELECT array_agg(id), string_agg(team, ','), json_agg(id), jsonb_object_agg(team, id), stddev(score),
  sum(took), corr(score, pace), regr_count(score, pace), mode() WITHIN GROUP (ORDER BY id)
FROM runs WHERE id > 9
----
NULL | NULL | NULL | NULL | NULL | NULL | NULL | 0 | NULL

-- json keeps a repeated key, and jsonb its last value.
SELECT json_object_agg(team, score ORDER BY id), jsonb_object_agg(team, score ORDER BY id),
  json_object_agg(id, took ORDER BY id), jsonb_agg(ARRAY[id, score] ORDER BY id)
FROM runs WHERE id > 2
----
{ "red" : 1, "red" : 7, "blue" : 3, "none" : null } | {"red": 7, "blue": 3, "none": null} | { "3" : "24:00:00", "4" : "1 mon", "5" : null, "6" : null } | [[3, 1], [4, 7], [5, 3], [6, null]]

SELECT replace(json_agg(r ORDER BY id)::text, E'\n', '~') FROM (SELECT id, price FROM runs WHERE id < 3) r
----
[{"id":1,"price":1000000.01}, ~ {"id":2,"price":1000000.02}]

SELECT json_object_agg(score, id) FROM runs
----
ERROR 22004

-- Large values that lie close together lose nothing, and DISTINCT tells 1 from -1.
SELECT team, variance(price), stddev(price), var_pop(score), var_pop(DISTINCT score), var_pop(pace),
  stddev_pop(score::bigint), round(stddev_samp(price / 4), 6)
FROM runs GROUP BY team
----
blue | NULL | NULL | 0 | 0 | 0 | 0 | NULL
none | NULL | NULL | NULL | NULL | NULL | NULL | NULL
red | 0.0001 | 0.01 | 9 | 11.5555555555556 | 14 | 3 | 0.002500

-- A line cannot be fitted to one point.
SELECT team, round(corr(score, pace)::numeric, 9), covar_pop(score, pace)::real, regr_count(score, pace),
  round(regr_slope(score, pace)::numeric, 9), round(regr_intercept(score, pace)::numeric, 9),
  round(regr_r2(score, pace)::numeric, 9), regr_sxx(score, pace), regr_avgy(score, pace)
FROM runs GROUP BY team
----
blue | NULL | 0 | 1 | NULL | NULL | NULL | 0 | 3
none | NULL | NULL | 0 | NULL | NULL | NULL | NULL | NULL
red | 0.890870806 | 10 | 4 | 0.714285714 | -2.285714286 | 0.793650794 | 56 | 2

SELECT stddev(x), var_pop(x), covar_pop(x, x) FROM (VALUES ('NaN'::float8), (1)) v (x)
----
NaN | NaN | NaN

SELECT team, sum(took), avg(took), sum(DISTINCT took) FILTER (WHERE id <> 3), bit_and(score), bit_or(score::int2),
  bit_xor(score::bigint), any_value(team)
FROM runs GROUP BY team
----
blue | NULL | NULL | NULL | 3 | 3 | 3 | blue
none | NULL | NULL | NULL | NULL | NULL | NULL | none
red | 1 mon 1 day 21:00:00 | 7 days 23:15:00 | 1 mon 1 day -03:00:00 | 1 | -1 | -8 | red

-- One day and 24 hours are one value.
SELECT justify_hours(sum(DISTINCT took)) FROM runs
----
1 mon 21:00:00

SELECT team, percentile_cont(0.5) WITHIN GROUP (ORDER BY pace),
  percentile_cont(ARRAY[0, 0.25, NULL, 1]) WITHIN GROUP (ORDER BY score DESC),
  percentile_cont(0.1) WITHIN GROUP (ORDER BY took), percentile_disc(0.5) WITHIN GROUP (ORDER BY price),
  percentile_disc(ARRAY[0, 0.5, 0.51]) WITHIN GROUP (ORDER BY pace DESC),
  mode() WITHIN GROUP (ORDER BY score), mode() WITHIN GROUP (ORDER BY pace DESC),
  percentile_disc(NULL::float8) WITHIN GROUP (ORDER BY id)
FROM runs GROUP BY team
----
blue | 1 | {3,3,NULL,3} | NULL | 2.50 | {1,1,1} | 3 | 1 | NULL
none | NULL | NULL | NULL | NULL | NULL | NULL | NULL | NULL
red | 5 | {7,2.5,NULL,-1} | 05:06:00 | 1000000.02 | {12,6,4} | 1 | 12 | NULL

SELECT percentile_cont(1.5) WITHIN GROUP (ORDER BY pace) FROM runs
----
ERROR 22003

SELECT id, array_agg(score) OVER w, string_agg(team, '+') OVER w, var_pop(score) OVER w, sum(took) OVER w,
  jsonb_agg(price) OVER w
FROM runs WINDOW w AS (ORDER BY id ROWS 1 PRECEDING) ORDER BY id
----
1 | {1} | red | 0 | 1 day | [1000000.01]
2 | {1,-1} | red+red | 1 | 1 day -03:00:00 | [1000000.01, 1000000.02]
3 | {-1,1} | red+red | 1 | 21:00:00 | [1000000.02, 1000000.03]
4 | {1,7} | red+red | 9 | 1 mon 24:00:00 | [1000000.03, null]
5 | {7,3} | red+blue | 4 | 1 mon | [null, 2.50]
6 | {3,NULL} | blue+none | 0 | NULL | [2.50, null]

-- @columns
SELECT stddev(score), variance(pace::real), array_agg(took), jsonb_agg(id), bit_or(score::int2), avg(took),
  regr_count(score, pace), percentile_cont(0.5) WITHIN GROUP (ORDER BY price)
FROM runs
----
stddev numeric
variance double precision
array_agg interval[]
jsonb_agg jsonb
bit_or smallint
avg interval
regr_count bigint
percentile_cont double precision

-- @pitlane
SELECT array_agg(ARRAY[id]) FROM runs
----
ERROR 0A000
