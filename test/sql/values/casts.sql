-- Casts, where the kernel is laxer than PostgreSQL or spells things differently.

CREATE TABLE t (half numeric(3,1), f float8, word text);
INSERT INTO t VALUES (2.5, 2.5, ' 42 '), (-3.5, -0.5, '0x1F');

SELECT half::int, f::int, f::numeric(3,0), half::text, f::text, word::int FROM t;
----
-4 | 0 | -1 | -3.5 | -0.5 | 31
3 | 2 | 3 | 2.5 | 2.5 | 42

SELECT half::text::int FROM t;
----
ERROR 22P02

SELECT (half * 100)::numeric(3,1) FROM t;
----
ERROR 22003

SELECT (f * 1e10)::int FROM t;
----
ERROR 22003

SELECT (f * 1e20)::text, (f / 1e7)::text, (f > 0)::text, (f > 0)::int FROM t;
----
-5e+19 | -5e-08 | false | 0
2.5e+20 | 2.5e-07 | true | 1

SELECT x::bool FROM (VALUES ('yes'), (' OFF '), ('t'), ('0')) v (x);
----
f
f
t
t

SELECT x::date FROM (VALUES ('2024-02-29'), ('March 1, 2024'), ('20240302'), ('0044-03-15 BC')) v (x);
----
0044-03-15 BC
2024-02-29
2024-03-01
2024-03-02

SELECT x::date FROM (VALUES ('2024-02-29'), ('2023-02-29')) v (x);
----
ERROR 22008

-- An explicit cast cuts text; storing it does not.
SELECT word::varchar(2), 'héllo'::varchar(2) FROM t;
----
 4 | hé
0x | hé

SELECT '{1,NULL,3}'::int[]::text[], ARRAY[half, 1]::int[], ARRAY['a b', NULL, '']::text FROM t;
----
{1,NULL,3} | {-4,1} | {"a b",NULL,""}
{1,NULL,3} | {3,1} | {"a b",NULL,""}

-- The literal keeps its digits, whatever the column's scale.
SELECT half = '2.54', half IN (2.54, -3.5), coalesce(half, 0.125) FROM t;
----
f | f | 2.500
f | t | -3.500

SELECT 0.1::real = 0.1, 0.5::real = 0.5, 9007199254740993 = 9007199254740992.0;
----
f | t | f

SELECT 1 + 'one';
----
ERROR 22P02 at 12

SELECT half::date FROM t;
----
ERROR 42846 at 12

SELECT word = 1 FROM t;
----
ERROR 42883 at 13

SELECT CASE WHEN f > 0 THEN 1 ELSE word END FROM t;
----
ERROR 42804

-- @params [7, "2024-01-31", null, "it's"]
SELECT $1 + 1, $2::date + 1, $3::int IS NULL, $4 || '!';
----
8 | 2024-02-01 | t | it's!
