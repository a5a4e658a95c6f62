-- Scalar functions in SQL, which are expanded where they are called.
CREATE SCHEMA scalars;

SET search_path = scalars;

CREATE TABLE people (id int PRIMARY KEY, name text, boss int, pay numeric(8,2)) USING spanner;
INSERT INTO people VALUES (1, 'ann', NULL, 10.50), (2, 'bob', 1, 20.25), (3, 'cat', 1, NULL), (4, 'dan', 3, 0);
CREATE TYPE pair AS (n int, word text);
CREATE SEQUENCE numbers;
CREATE FUNCTION add_tax(x int) RETURNS int LANGUAGE sql AS 'SELECT x + x / 10';
CREATE FUNCTION twice(int) RETURNS int IMMUTABLE RETURN $1 + $1;
CREATE FUNCTION twice(text) RETURNS text IMMUTABLE RETURN $1 || $1;
CREATE FUNCTION twice(numeric) RETURNS numeric BEGIN ATOMIC SELECT $1 * 2; END;
CREATE FUNCTION greet(who text, word text DEFAULT 'hello', times int = 1) RETURNS text
  LANGUAGE sql AS $$ SELECT repeat(word || ' ', times) || greet.who $$;
CREATE FUNCTION or_zero(x int) RETURNS int LANGUAGE sql STRICT AS 'SELECT coalesce(x, 0)';
CREATE FUNCTION name_of(wanted int) RETURNS text LANGUAGE sql STABLE AS 'SELECT name FROM people WHERE id = wanted';
CREATE FUNCTION last_under(id int) RETURNS text LANGUAGE sql STABLE
  AS 'WITH staff AS (SELECT * FROM people) SELECT name FROM staff WHERE boss = last_under.id ORDER BY id DESC';
CREATE FUNCTION has_staff(who int) RETURNS bool STABLE RETURN EXISTS (SELECT FROM people WHERE boss = who);
CREATE FUNCTION difference(x float8) RETURNS float8 LANGUAGE sql AS 'SELECT x - x';
CREATE FUNCTION spread(x bigint) RETURNS bigint LANGUAGE sql AS 'SELECT max(x + id) - min(x) FROM people';
CREATE FUNCTION draw() RETURNS float8 LANGUAGE sql AS 'SELECT random() FROM people WHERE id = 1';
CREATE FUNCTION split(whole text, OUT head text, OUT size int) LANGUAGE sql AS 'SELECT left(whole, 1), length(whole)';
CREATE FUNCTION label(p people) RETURNS text LANGUAGE sql AS $$ SELECT p.name || '#' || $1.id $$;
CREATE FUNCTION person(int) RETURNS people LANGUAGE sql AS 'SELECT * FROM people WHERE id = $1';
CREATE FUNCTION paired(n int) RETURNS pair LANGUAGE sql AS $$ SELECT n, 'x' $$;
CREATE FUNCTION total(VARIADIC parts int[]) RETURNS bigint LANGUAGE sql AS 'SELECT sum(part) FROM unnest(parts) part';
CREATE FUNCTION first_of(items anyarray, fallback anyelement) RETURNS anyelement LANGUAGE sql AS 'SELECT coalesce(items[1], fallback)';
CREATE FUNCTION rounded(x float8) RETURNS int LANGUAGE sql AS 'SELECT x';
CREATE FUNCTION lower(int) RETURNS int RETURN $1 - 1;
CREATE FUNCTION upper(text) RETURNS text RETURN 'hidden by the built-in';

SELECT add_tax(100), add_tax(add_tax(100)), add_tax(NULL), twice(2), twice('ab'), twice(1.0000000000001), rounded(2.7);
----
110 | 121 | NULL | 4 | abab | 2.0000000000002 | 3

SELECT greet('ann'), greet('ann', 'hi'), greet(times => 2, who => 'bob'), greet('cat', times => 0);
----
hello ann | hi ann | hello hello bob | cat

-- A user's overload stands beside the built-in ones, which come first in the search path.
SELECT lower(5), lower('AB'), upper('ab'), scalars.upper('ab');
----
4 | ab | AB | hidden by the built-in

SELECT id, or_zero(boss), name_of(boss), last_under(id), has_staff(id), twice(pay) FROM people ORDER BY id;
----
1 | NULL | NULL | cat | t | 21.00
2 | 1 | ann | NULL | f | 40.50
3 | 1 | ann | dan | t | NULL
4 | 3 | cat | NULL | f | 0.00

SELECT name FROM people WHERE has_staff(id) AND name_of(id + 1) <> 'bob' OR name_of(boss) BETWEEN 'b' AND 'd' ORDER BY name_of(5 - id);
----
dan
cat

SELECT name_of(boss), count(*), name_of(count(*)::int), max(name_of(id)) FROM people GROUP BY name_of(boss) ORDER BY 1;
----
ann | 2 | bob | cat
cat | 1 | ann | dan
NULL | 1 | ann | ann

SELECT name_of(boss + 1), count(*) FROM people GROUP BY boss + 1 ORDER BY 1;
----
bob | 2
dan | 1
NULL | 1

SELECT a.id, b.id FROM people a LEFT JOIN people b ON name_of(a.id + b.id) = 'cat' ORDER BY 1, 2;
----
1 | 2
2 | 1
3 | NULL
4 | NULL

SELECT name_of(name_of_id), name_of(length(name_of(1))) FROM (VALUES (length(name_of(2))), (add_tax(1))) AS v(name_of_id) ORDER BY 1;
----
ann | cat
cat | cat

-- An argument that CASE never reaches cannot fail.
SELECT id, CASE WHEN id > 1 THEN name_of(4 / (id - 1)) END, coalesce(nullif(name, 'bob'), name_of(4 / (id - 1))) FROM people ORDER BY id;
----
1 | NULL | ann
2 | dan | dan
3 | bob | cat
4 | ann | dan

-- A volatile argument is computed once for each call, however often the body uses it.
SELECT difference(random()), twice(nextval('numbers')::int) % 2, spread(nextval('numbers')) FROM people;
----
0 | 0 | 4
0 | 0 | 4
0 | 0 | 4
0 | 0 | 4

SELECT last_value FROM numbers;
----
8

-- And a volatile body is computed for each call, though nothing in it depends on the row.
SELECT count(DISTINCT draw()) FROM people;
----
4

SELECT split('word'), (split('abc')).size, label(p), (person(boss)).name, paired(id) FROM people p WHERE id <= 2 ORDER BY id;
----
(w,4) | 3 | ann#1 | NULL | (1,x)
(w,4) | 3 | bob#2 | ann | (2,x)

SELECT * FROM split('word'), person(2), paired(3), add_tax(10), person(9) AS nobody;
----
w | 4 | 2 | bob | 1 | 20.25 | 3 | x | 11 | NULL | NULL | NULL | NULL

-- @columns
SELECT * FROM split('word'), add_tax(10), twice('a') AS t, paired(1);
----
head text
size integer
add_tax integer
t text
n integer
word text

SELECT total(1, 2, 3), total(VARIADIC ARRAY[4, 5]), total(id), first_of(ARRAY['a'], 'b'), first_of('{}', 7) FROM people WHERE id = 4;
----
6 | 9 | 4 | a | 7

-- @params [30, "ab"]
SELECT add_tax($1), greet($2);
----
33 | hello ab

UPDATE people SET name = name_of(boss) || twice(id) WHERE has_staff(boss) RETURNING id, name, add_tax(id * 10);
----
2 | ann4 | 22
3 | ann6 | 33
4 | cat8 | 44

SELECT add_tax('a'::text);
----
ERROR 42883 at 8

SELECT greet(word => 'hi');
----
ERROR 42883

SELECT greet('ann', who => 'bob');
----
ERROR 42883

SELECT add_tax(DISTINCT 1);
----
ERROR 42809

SELECT first_of('{}', NULL);
----
ERROR 42804

CREATE FUNCTION greet(who text) RETURNS text RETURN who; SELECT greet('ann');
----
ERROR 42725

CREATE FUNCTION bad() RETURNS int LANGUAGE sql AS 'SELECT now()';
----
ERROR 42P13

CREATE FUNCTION bad() RETURNS int LANGUAGE sql AS 'SELECT 1, 2';
----
ERROR 42P13

CREATE FUNCTION bad() RETURNS pair LANGUAGE sql AS 'SELECT 1';
----
ERROR 42P13

CREATE FUNCTION bad() RETURNS int LANGUAGE sql AS '';
----
ERROR 42P13

CREATE FUNCTION bad(x int) RETURNS int LANGUAGE sql AS 'SELECT $2';
----
ERROR 42P02

CREATE FUNCTION bad() RETURNS int LANGUAGE sql AS 'SELECT FROM WHERE';
----
ERROR 42601

CREATE FUNCTION bad(a int DEFAULT 1, b int) RETURNS int RETURN 1;
----
ERROR 42P13

CREATE FUNCTION bad(a int, a int) RETURNS int RETURN 1;
----
ERROR 42P13

CREATE FUNCTION bad(a int) RETURNS anyelement LANGUAGE sql AS 'SELECT 1';
----
ERROR 42P13

CREATE FUNCTION bad(OUT a int) RETURNS text LANGUAGE sql AS 'SELECT 1';
----
ERROR 42P13

CREATE FUNCTION bad() RETURNS int LANGUAGE cobol AS '1';
----
ERROR 42704

-- @pitlane
CREATE FUNCTION bad() RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN 1; END';
----
ERROR 0A000

-- @pitlane
CREATE PROCEDURE bad() LANGUAGE sql AS 'SELECT 1';
----
ERROR 0A000

-- @pitlane
CREATE FUNCTION bad() RETURNS int LANGUAGE sql AS 'DELETE FROM people RETURNING id';
----
ERROR 0A000

-- @pitlane
CREATE FUNCTION bad() RETURNS int LANGUAGE sql SECURITY DEFINER AS 'SELECT 1';
----
ERROR 0A000

-- @pitlane
CREATE FUNCTION countdown(n int) RETURNS int LANGUAGE sql AS 'SELECT CASE WHEN n > 0 THEN countdown(n - 1) END';
----
ERROR 0A000
HINT Use WITH RECURSIVE in its body.

-- An error names the innermost function, and the line of its body.
-- @pitlane
CREATE FUNCTION next_of(a anyelement) RETURNS anyelement LANGUAGE sql AS $$SELECT a -- été
  + 1$$;
CREATE FUNCTION bad(a text) RETURNS text LANGUAGE sql AS 'SELECT next_of(a)';
----
ERROR 42883
MESSAGE function next_of, line 2: operator does not exist: text + integer

-- @pitlane
CREATE FUNCTION bad() RETURNS int LANGUAGE sql AS $$SELECT 'ééééééééé'
,
, 1$$;
----
ERROR 42601
MESSAGE function bad, line 3: syntax error at or near ","

-- A strict function is seen through where its body passes NULL on, so the key is sought.
CREATE FUNCTION is_second(x int) RETURNS bool STRICT IMMUTABLE RETURN x = 2;

EXPLAIN SELECT add_tax(id) FROM people WHERE is_second(id);
----
Fragment 0: 1 task
  Project (id + (id / 10))
    Scan spanner people (id); pushed: id = 2; 1 key

DROP SCHEMA scalars CASCADE;
