-- An error that the data causes in a function's body names the function, and a string's line.
CREATE SCHEMA errors;

SET search_path = errors;

CREATE TABLE t (id int PRIMARY KEY, n int, word text) USING spanner;
INSERT INTO t VALUES (1, 0, 'x'), (2, 2147483647, '7');
CREATE FUNCTION share(a int, b int) RETURNS int LANGUAGE sql AS $$SELECT 1 + -- été
  a / b$$;
CREATE FUNCTION "it's $1"(x float8) RETURNS float8 RETURN 1 / x;
CREATE FUNCTION parsed(word text, n int) RETURNS int RETURN share(word::int, n);
CREATE FUNCTION next_of(n int) RETURNS int LANGUAGE sql AS 'SELECT n + 1';
CREATE FUNCTION roots() RETURNS SETOF float8 LANGUAGE sql AS 'SELECT sqrt(n - 1.0::float8) FROM t';

SELECT share(id, n) FROM t;
----
ERROR 22012
MESSAGE function share, line 2: division by zero

SELECT share(id, n) FROM t WHERE id = 1;
----
ERROR 22012
MESSAGE function share, line 2: division by zero

SELECT "it's $1"(n) FROM t;
----
ERROR 22012
MESSAGE function it's $1: division by zero

SELECT parsed(word, id) FROM t;
----
ERROR 22P02
MESSAGE function parsed: invalid input syntax for type integer: "x"

SELECT parsed('1', 0);
----
ERROR 22012
MESSAGE function share, line 2: division by zero

SELECT * FROM roots();
----
ERROR 2201F
MESSAGE function roots, line 1: cannot take square root of a negative number

-- An argument is the caller's.
SELECT next_of(id / n) FROM t;
----
ERROR 22012
MESSAGE division by zero

SELECT next_of(1 / 0);
----
ERROR 22012
MESSAGE division by zero

SELECT next_of(n), rank() OVER (ORDER BY word) FROM t;
----
ERROR 22003
MESSAGE function next_of, line 1: integer out of range

-- The kernel does not say which operation overflowed.
SELECT next_of(id) + n, rank() OVER (ORDER BY word) FROM t;
----
ERROR 22003
MESSAGE integer out of range
HINT It may have arisen in function next_of.

-- Where an expression was written is no part of what it means.
-- @pitlane
SELECT next_of(id), sum(next_of(id)) FROM t GROUP BY id + 1 ORDER BY 1;
----
2 | 2
3 | 3

-- A call that is never made neither fails nor has effects, though its body is a query.
CREATE SEQUENCE ticks;
CREATE FUNCTION lax(x int) RETURNS int RETURN (SELECT 6 / coalesce(x, 0) + id FROM t WHERE id = 1);
CREATE FUNCTION firm(x int) RETURNS int STRICT RETURN lax(x);
CREATE FUNCTION firm_set(x int) RETURNS SETOF int LANGUAGE sql STRICT
  AS 'SELECT max(6 / coalesce(x, 0) + id) FROM t';
CREATE FUNCTION tick(x int) RETURNS bigint STRICT RETURN (SELECT nextval('ticks') FROM t WHERE id = 1);

SELECT id, CASE WHEN id = 2 THEN lax(id) END, CASE WHEN id > 2 THEN lax(0) END, firm(nullif(id, 1)), tick(nullif(id, 1))
FROM t;
----
1 | NULL | NULL | NULL | NULL
2 | 4 | NULL | 4 | 1

SELECT id, x, firm_set(nullif(id, 1)), nextval('ticks') FROM t, firm_set(nullif(id, 1)) x;
----
2 | 5 | 5 | 2

SELECT firm(n) FROM t;
----
ERROR 22012
MESSAGE function lax: division by zero

DROP SCHEMA errors CASCADE;
