-- Composite types as values and as columns, nested in arrays and in each other.

CREATE TYPE part AS (name varchar(5), weight numeric(6,2), tags text[]);
CREATE TYPE item AS (sku int, main part, spares part[]);
CREATE TABLE orders (id int, top part, items item[]);
INSERT INTO orders VALUES
  (1, ROW('a b', 1.5, '{x,"y,z"}'), ARRAY[ROW(10, ROW('m', 2, NULL), ARRAY[ROW('s1', 3, '{}'), NULL]::part[]), ROW(11, NULL, '{}')]::item[]),
  (2, '(,,)', '{}'),
  (3, NULL, NULL),
  (4, '("q""\\",0.005,{NULL})', '{NULL,"(12,\"(n,,)\",)"}'),
  (5, ROW('a b', 1.5, '{x,"y,z"}'), ARRAY[ROW(10, NULL, NULL)::item]);

SELECT * FROM orders ORDER BY id;
----
1 | ("a b",1.50,"{x,""y,z""}") | {"(10,\"(m,2.00,)\",\"{\"\"(s1,3.00,{})\"\",NULL}\")","(11,,{})"}
2 | (,,) | {}
3 | NULL | NULL
4 | ("q""\\",0.01,{NULL}) | {NULL,"(12,\"(n,,)\",)"}
5 | ("a b",1.50,"{x,""y,z""}") | {"(10,,)"}

SELECT id, (top).*, items[1].sku, items[1].spares[1].name, (items[1]).main.weight FROM orders ORDER BY id;
----
1 | a b | 1.50 | {x,"y,z"} | 10 | s1 | 2.00
2 | NULL | NULL | NULL | NULL | NULL | NULL
3 | NULL | NULL | NULL | NULL | NULL | NULL
4 | q"\ | 0.01 | {NULL} | NULL | NULL | NULL
5 | a b | 1.50 | {x,"y,z"} | 10 | NULL | NULL

-- @columns
SELECT pg_typeof(top)::text AS a, pg_typeof(items)::text AS b, (top).name, (top).tags FROM orders;
----
a text
b text
name character varying
tags text[]

-- A record of NULLs is NULL to IS NULL, and is not NULL to everything else.
SELECT id, top IS NULL, top IS NOT NULL, top IS DISTINCT FROM NULL, coalesce(top, '(none,,)') FROM orders ORDER BY id;
----
1 | f | t | t | ("a b",1.50,"{x,""y,z""}")
2 | t | f | t | (,,)
3 | t | f | f | (none,,)
4 | f | t | t | ("q""\\",0.01,{NULL})
5 | f | t | t | ("a b",1.50,"{x,""y,z""}")

SELECT count(top), count(DISTINCT top), count(DISTINCT items) FROM orders;
----
4 | 3 | 4

-- NULL fields are equal, and sort last.
SELECT a.id, b.id, a.top = b.top, a.top < b.top, a.items >= b.items FROM orders a JOIN orders b ON b.id IN (a.id, 2) ORDER BY 1, 2;
----
1 | 1 | t | f | t
1 | 2 | f | t | t
2 | 2 | t | f | t
3 | 2 | NULL | NULL | NULL
3 | 3 | NULL | NULL | NULL
4 | 2 | f | t | t
4 | 4 | t | f | t
5 | 2 | f | t | t
5 | 5 | t | f | t

SELECT a.id, b.id FROM orders a JOIN orders b ON a.top = b.top ORDER BY 1, 2;
----
1 | 1
1 | 5
2 | 2
4 | 4
5 | 1
5 | 5

SELECT top, count(*) FROM orders GROUP BY top ORDER BY top DESC;
----
NULL | 1
(,,) | 1
("q""\\",0.01,{NULL}) | 1
("a b",1.50,"{x,""y,z""}") | 2

SELECT id FROM orders ORDER BY items, id;
----
2
1
5
4
3

SELECT id, top IN ('(,,)', '(z,1,)'), top = ANY (ARRAY['(,,)'::part]), top IN (SELECT top FROM orders WHERE id = 2) FROM orders ORDER BY id;
----
1 | f | f | f
2 | t | t | t
3 | NULL | NULL | NULL
4 | f | f | f
5 | f | f | f

SELECT id FROM orders WHERE top > '(b,,)'::part ORDER BY id;
----
2
4

SELECT o.id, i.*, s.name FROM orders o, unnest(o.items) WITH ORDINALITY i LEFT JOIN LATERAL unnest(i.spares) s ON true ORDER BY 1, i.ordinality, s.name;
----
1 | 10 | (m,2.00,) | {"(s1,3.00,{})",NULL} | 1 | s1
1 | 10 | (m,2.00,) | {"(s1,3.00,{})",NULL} | 1 | NULL
1 | 11 | NULL | {} | 2 | NULL
4 | NULL | NULL | NULL | 1 | NULL
4 | 12 | (n,,) | NULL | 2 | NULL
5 | 10 | NULL | NULL | 1 | NULL

-- The alias is the element.
SELECT id, i, unnest(i.spares) FROM orders, unnest(items) i WHERE id = 1 ORDER BY 2, 3;
----
1 | (10,"(m,2.00,)","{""(s1,3.00,{})"",NULL}") | (s1,3.00,{})
1 | (10,"(m,2.00,)","{""(s1,3.00,{})"",NULL}") | NULL

SELECT id, ARRAY(SELECT i FROM unnest(items) i WHERE i.sku > 10), items || ROW(1, NULL, NULL)::item FROM orders WHERE id < 4 ORDER BY id;
----
1 | {"(11,,{})"} | {"(10,\"(m,2.00,)\",\"{\"\"(s1,3.00,{})\"\",NULL}\")","(11,,{})","(1,,)"}
2 | {} | {"(1,,)"}
3 | {} | {"(1,,)"}

SELECT array_agg(top ORDER BY id), array_agg(ROW(id, top, NULL)::item ORDER BY id) FILTER (WHERE id > 3) FROM orders;
----
{"(\"a b\",1.50,\"{x,\"\"y,z\"\"}\")","(,,)",NULL,"(\"q\"\"\\\\\",0.01,{NULL})","(\"a b\",1.50,\"{x,\"\"y,z\"\"}\")"} | {"(4,\"(\"\"q\"\"\"\"\\\\\\\\\"\",0.01,{NULL})\",)","(5,\"(\"\"a b\"\",1.50,\"\"{x,\"\"\"\"y,z\"\"\"\"}\"\")\",)"}

SELECT to_json(top), to_jsonb(items) FROM orders WHERE id IN (1, 2) ORDER BY id;
----
{"name":"a b","weight":1.50,"tags":["x","y,z"]} | [{"sku": 10, "main": {"name": "m", "tags": null, "weight": 2.00}, "spares": [{"name": "s1", "tags": [], "weight": 3.00}, null]}, {"sku": 11, "main": null, "spares": []}]
{"name":null,"weight":null,"tags":null} | []

SELECT id, pg_typeof(array_agg(i))::text, array_agg(i ORDER BY i.sku) = items FROM orders, unnest(items) i WHERE id IN (1, 5) GROUP BY id, items ORDER BY 1;
----
1 | item[] | t
5 | item[] | t

SELECT json_populate_record(NULL::item, '{"sku": "7", "other": 1, "main": {"weight": 1.005, "tags": ["a", null]}, "spares": [null, "(x,,)"]}'),
  jsonb_populate_record(top, '{"name": "z", "tags": null}') FROM orders WHERE id = 1;
----
(7,"(,1.01,""{a,NULL}"")","{NULL,""(x,,)""}") | (z,1.50,)

SELECT * FROM json_populate_recordset(NULL::part, '[{"name": "a"}, {"weight": 2}]');
----
NULL | 2.00 | NULL
a | NULL | NULL

SELECT json_populate_record(NULL::part, '{"tags": 1}');
----
ERROR 22P02

-- @pitlane
SELECT r::part FROM (SELECT ROW(id, id / 3::float8, ARRAY[id]) AS r FROM orders WHERE id = 1) s;
----
(1,0.33,{1})

SELECT ROW('toolong', 1, NULL)::part;
----
(toolo,1.00,)

SELECT '(toolong,1,)'::part;
----
ERROR 22001

SELECT '(a,1)'::part;
----
ERROR 22P02

SELECT ROW(1, 2)::part;
----
ERROR 42846

SELECT (top).nothing FROM orders;
----
ERROR 42703

SELECT top::item FROM orders;
----
ERROR 42846

-- A table's name is the type of its rows.
SELECT (ROW(7, NULL, '{}')::orders).id, ('(8,"(a,1,)",)'::orders).top.name;
----
7 | a

-- Each of these wants only some fields, and must not miss the others.
SELECT id, top IS DISTINCT FROM NULL, (coalesce(top, '(none,,)')).name, cardinality(items), (items[2:2])[1].sku FROM orders ORDER BY id;
----
1 | t | a b | 2 | 11
2 | t | NULL | 0 | NULL
3 | f | none | NULL | NULL
4 | t | q"\ | 2 | 12
5 | t | a b | 1 | NULL

WITH o AS MATERIALIZED (SELECT id, top, items FROM orders)
SELECT (a.top).name, (b.top).weight, (SELECT max(s.weight) FROM unnest(a.items) i, unnest(i.spares) s)
FROM o a JOIN o b USING (id) WHERE id IN (1, 4) ORDER BY id;
----
a b | 1.50 | 3.00
q"\ | 0.01 | NULL

SELECT (p).name FROM (SELECT top AS p FROM orders UNION SELECT items[1].main FROM orders UNION ALL SELECT CASE WHEN id = 1 THEN top END FROM orders WHERE (top).weight > 1) u ORDER BY 1;
----
a b
a b
m
q"\
NULL
NULL
NULL

UPDATE orders SET top.name = 'new', top.tags[1] = 't' WHERE id IN (1, 3);
UPDATE orders SET items[1].spares[2].weight = 9, items[2].main.name = id WHERE id = 1;
INSERT INTO orders (top.weight, id, items[1].sku, top.name) VALUES (4, 6, 60, 'six');
INSERT INTO orders (id, top.name) SELECT 7, 'seven';

SELECT * FROM orders WHERE id IN (1, 3, 6, 7) ORDER BY id;
----
1 | (new,1.50,"{t,""y,z""}") | {"(10,\"(m,2.00,)\",\"{\"\"(s1,3.00,{})\"\",\"\"(,9.00,)\"\"}\")","(11,\"(1,,)\",{})"}
3 | (new,,{t}) | NULL
6 | (six,4.00,) | {"(60,,)"}
7 | (seven,,) | NULL

UPDATE orders SET top.nothing = 1;
----
ERROR 42703

UPDATE orders SET top.name = 'toolong';
----
ERROR 22001

DELETE FROM orders WHERE (top).name = 'new' RETURNING id, (top).weight;
----
1 | 1.50
3 | NULL

ALTER TABLE orders ADD COLUMN extra part DEFAULT ROW('d', 1, '{e}');

SELECT id, (extra).tags, (top).name FROM orders ORDER BY id;
----
2 | {e} | NULL
4 | {e} | q"\
5 | {e} | a b
6 | {e} | six
7 | {e} | seven

ALTER TABLE orders ALTER COLUMN top TYPE item USING ROW(id, top, '{}');

SELECT top FROM orders WHERE id = 7;
----
(7,"(seven,,)",{})

-- Every scalar type comes back from within a record as it went in.
CREATE TYPE scalars AS (b bool, s smallint, i bigint, r real, d float8, n numeric(38,10), t text, y bytea, u uuid,
  day date, tm time, ts timestamp, tz timestamptz, iv interval, ivs interval[], j json, jb jsonb);
CREATE TABLE kept (id int, one scalars, many scalars[]);
INSERT INTO kept SELECT id, v, ARRAY[v, NULL] FROM (VALUES
  (1, ROW(true, -32768, 9223372036854775807, 'NaN', 1e-300, 1234567890123456789012345678.0123456789, 'é ''(', '\x00ff',
    'ffffffff-0000-4000-8000-000000000001', '0044-03-15 BC', '24:00', '2024-02-29 01:02:03.456789', 'infinity',
    '1 mon -2 days 00:00:00.000001', '{36:00:00,NULL}', '{"b": 1,  "a": 2}', '{"b": 1.50,  "a": 2}')::scalars),
  (2, '(,,,,,,"",,,,,,,,,,)')) AS given (id, v);

SELECT one, many[1]::text = one::text, many[2]::text, (one).iv FROM kept ORDER BY id;
----
(t,-32768,9223372036854775807,NaN,1e-300,1234567890123456789012345678.0123456789,"é '(","\\x00ff",ffffffff-0000-4000-8000-000000000001,"0044-03-15 BC",24:00:00,"2024-02-29 01:02:03.456789",infinity,"1 mon -2 days +00:00:00.000001","{36:00:00,NULL}","{""b"": 1,  ""a"": 2}","{""a"": 2, ""b"": 1.50}") | t | NULL | 1 mon -2 days +00:00:00.000001
(,,,,,,"",,,,,,,,,,) | t | NULL | NULL

DROP TABLE orders, kept;
DROP TYPE item, part, scalars;
