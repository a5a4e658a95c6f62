-- Errors point at the fault, and suggest a name that is close.

CREATE TABLE users (id int, name text);

SELECT id FORM users;
----
ERROR 42601 at 16

SELECT id FROM users WHERE;
----
ERROR 42601 at 27

SELECT nmae FROM users;
----
ERROR 42703 at 8
HINT Perhaps you meant "name".

SELECT * FROM usres;
----
ERROR 42P01 at 15
HINT Perhaps you meant "users".

SELECT user2.id FROM users;
----
ERROR 42P01 at 8
HINT Perhaps you meant "users".

SELECT lenght(name) FROM users;
----
ERROR 42883 at 8
HINT Perhaps you meant "length".

SELECT id::integr FROM users;
----
ERROR 42704 at 12
HINT Perhaps you meant "integer".

SELECT "Name" FROM users;
----
ERROR 42703 at 8
HINT Perhaps you meant "name".

INSERT INTO users (naem) VALUES ('a');
----
ERROR 42703 at 20
HINT Perhaps you meant "name".

-- Positions count characters, from the start of the request.
SELECT 'é🙂'; SELECT missing FROM users;
----
ERROR 42703 at 21

SELECT 'é🙂' FROM FROM;
----
ERROR 42601 at 18

SELECT id FROM users a, users b;
----
ERROR 42702 at 8

SELECT users.id FROM users u;
----
ERROR 42P01 at 8

SELECT id FROM users WHERE id;
----
ERROR 42804 at 28

SELECT length(id) FROM users;
----
ERROR 42883 at 8

SELECT id + name FROM users;
----
ERROR 42883 at 11

-- The kernel's own functions and tables are out of reach.
SELECT * FROM duckdb_settings();
----
ERROR 42883

SELECT list_value(1);
----
ERROR 42883

-- @pitlane
SELECT '1.2.3.4'::inet;
----
ERROR 0A000 at 19

-- Types of one category that do not convert, then types of two categories that would.
SELECT coalesce('{}'::json, '{}'::jsonb)
----
ERROR 42846

SELECT coalesce(time '01:00', interval '1 hour')
----
ERROR 42804

-- json has no order, so it has no greatest.
SELECT greatest('1'::json, '2'::json);
----
ERROR 42883
