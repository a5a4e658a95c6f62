-- Functions on arrays, dates and JSON that return sets, and others that no generated expression reaches.

SELECT * FROM generate_series(1.00, 0.4, -0.25)
----
0.50
0.75
1.00

-- Each step starts from the last, so the 31st is lost in February.
SELECT * FROM generate_series(date '2024-01-31', date '2024-04-01', '1 month')
----
2024-01-31 00:00:00+00
2024-02-29 00:00:00+00
2024-03-29 00:00:00+00

SELECT count(*), max(at) FROM generate_series(timestamp '2024-01-01', '2024-02-01', '1 minute') at
----
44641 | 2024-02-01 00:00:00

SELECT generate_series(timestamptz '2024-01-01 02:00', at, '-90 min')
FROM (VALUES (timestamptz '2024-01-01'), (NULL), ('2025-01-01')) v (at)
----
2024-01-01 00:30:00+00
2024-01-01 02:00:00+00

-- An untyped end is a moment, not a length.
SELECT (date '2024-01-01', date '2024-02-01') OVERLAPS ('2024-02-01', '2024-03-01'),
  (timestamp '2024-01-01', date '2024-02-01') OVERLAPS (date '2024-01-15', interval '1 day')
----
f | t

SELECT to_json('pg_class'::regclass)
----
"pg_class"

SELECT * FROM generate_series(1, 2, 0)
----
ERROR 22023

SELECT * FROM generate_series(timestamp '2024-01-01', '2024-01-02', '0')
----
ERROR 22023

SELECT a, ARRAY(SELECT generate_subscripts(a, 1, true)), ARRAY(SELECT generate_subscripts(a, 2))
FROM (VALUES ('{7,8}'::int[]), ('{}'), (NULL)) v (a)
----
NULL | {} | {}
{7,8} | {2,1} | {}
{} | {} | {}

-- The system tables' vectors count from 0.
SELECT array_lower(v, 1), array_upper(v, 1), array_dims(v), array_position(v, 5::int2), generate_subscripts(v, 1)
FROM (SELECT '3 5'::int2vector) t (v)
----
0 | 1 | [0:1] | 1 | 0
0 | 1 | [0:1] | 1 | 1

-- An untyped literal beside an array is an array.
SELECT ARRAY['a'] || '{b}', ARRAY['a'] || 'b'::text, 'a'::varchar || ARRAY['b'], ARRAY[1] || NULL, 'a' || 1
----
{a,b} | {a,b} | {a,b} | {1} | a1

SELECT array_length('{1}', 1)
----
ERROR 42804

SELECT * FROM json_each('{"b": 1.50, "a": [1 ,2], "b": null}')
----
a | [1 ,2]
b | 1.50
b | null

SELECT * FROM jsonb_each_text('{"b": 1.50, "a": [1 ,2], "c": null, "d": "x\"y"}')
----
a | [1, 2]
b | 1.50
c | NULL
d | x"y

SELECT id, value, jsonb_typeof(value)
FROM (VALUES (1, '[1e2, {"k": null}]'::jsonb), (2, '[]'), (3, NULL)) v (id, doc), jsonb_array_elements(doc)
----
1 | 100 | number
1 | {"k": null} | object

SELECT json_object_keys('{"b": 1, "a": 2}'), json_array_elements_text('["x", null, 1.0]')
----
NULL | 1.0
a | NULL
b | x

SELECT * FROM jsonb_each('[1]')
----
ERROR 22023

SELECT row_to_json(r), to_jsonb(r), row_to_json(ROW(1, 'x')), json_build_object(), jsonb_build_array()
FROM (SELECT 1.50 AS price, ARRAY[date '2024-01-01'] AS days, '{"b":1, "a":2}'::json AS doc) r
----
{"price":1.50,"days":["2024-01-01"],"doc":{"b":1, "a":2}} | {"doc": {"a": 2, "b": 1}, "days": ["2024-01-01"], "price": 1.50} | {"f1":1,"f2":"x"} | {} | []

SELECT jsonb_set('{"a": [1]}', '{a,9}', '2'), jsonb_insert('[1]', '{0}', '2'),
  jsonb_set('{}', '{a}', '1', create_if_missing => false)
----
{"a": [1, 2]} | [2, 1] | {}

SELECT json_build_object('a')
----
ERROR 22023

-- Kinds come before values, and lengths before elements. An empty array comes first of all.
SELECT doc FROM unnest(ARRAY['{"b":1}', '{"aa":0}', '[0,0]', '[9]', '[[]]', '[]', 'true', 'false', '10', '9.5', '0',
  '0.01', '-0.5', '-0.55', '-10', '"b"', '"ab"', 'null', '{}']::jsonb[]) doc ORDER BY doc
----
[]
null
"ab"
"b"
-10
-0.55
-0.5
0
0.01
9.5
10
false
true
[9]
[[]]
[0, 0]
{}
{"aa": 0}
{"b": 1}

SELECT count(DISTINCT doc), bool_and(doc = '[1]'), '1.0'::jsonb = '1', '10'::jsonb > '9'
FROM unnest(ARRAY['[1.0]', '[1.00]', '[1]']::jsonb[]) doc
----
1 | t | t | t

SELECT make_interval(days => 10, secs => 1.5), make_interval(1, 2), make_timestamp(-44, 3, 15, 12, 0, 0),
  age(current_date - 1), extract(julian FROM timestamp '2000-01-01 12:00') = 2451545.5,
  clock_timestamp() >= statement_timestamp(), transaction_timestamp() = now()
----
10 days 00:00:01.5 | 1 year 2 mons | 0044-03-15 12:00:00 BC | 1 day | t | t | t

SELECT extract(second FROM at), extract(ms FROM at), extract(epoch FROM at), extract(epoch FROM at::date),
  extract(century FROM at)
FROM (VALUES (timestamp '2000-12-31 00:00:01.5'), ('2001-01-01')) v (at)
----
0.000000 | 0.000 | 978307200.000000 | 978307200 | 21
1.500000 | 1500.000 | 978220801.500000 | 978220800 | 20

-- @columns
SELECT extract(day FROM now()), date_part('day', now()), date_trunc('day', current_date), now() AT TIME ZONE 'UTC',
  age(now()), '{}'::json -> 'a' AS member, '{}'::jsonb #>> '{a}' AS at_path, array_positions(ARRAY[1], 1)
----
extract numeric
date_part double precision
date_trunc timestamp with time zone
timezone timestamp without time zone
age interval
member json
at_path text
array_positions integer[]

-- @pitlane
SELECT jsonb_path_query('{}', '$.a')
----
ERROR 0A000

-- @pitlane
SELECT extract(year FROM date 'infinity')
----
ERROR 0A000
