-- Changing and dropping functions, what depends on them, and how the system tables show them.
CREATE SCHEMA defined; CREATE SCHEMA elsewhere;

SET search_path = defined;

CREATE FUNCTION step() RETURNS int IMMUTABLE RETURN 1;
CREATE FUNCTION bump(x int) RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT x + step()';
CREATE FUNCTION shout(s text) RETURNS text LANGUAGE sql IMMUTABLE STRICT AS 'SELECT upper(s)';
CREATE FUNCTION positive(x bigint) RETURNS bool IMMUTABLE RETURN x > 0;
CREATE FUNCTION pick(a int, b text DEFAULT 'x', OUT c int, OUT d text) LANGUAGE sql AS 'SELECT a, b';
CREATE TABLE items (id int PRIMARY KEY CHECK (positive(id)), name text, size int DEFAULT bump(9)) USING spanner;
CREATE VIEW bumped AS SELECT id, bump(size) AS size, positive(id) FROM items;
CREATE FUNCTION names() RETURNS TABLE (name text) STABLE BEGIN ATOMIC SELECT name FROM items; END;
CREATE FUNCTION late_count() RETURNS bigint LANGUAGE sql AS 'SELECT count(*) FROM items';
CREATE FUNCTION add(a int, b int) RETURNS int RETURN a + b;
CREATE AGGREGATE added(int) (sfunc = add, stype = int, initcond = 0);
INSERT INTO items (id, name) VALUES (1, 'a'), (2, 'b');
COMMENT ON FUNCTION bump IS 'one more'; COMMENT ON AGGREGATE added(int) IS 'a sum';

INSERT INTO items VALUES (0, 'z');
----
ERROR 23514

SELECT * FROM bumped ORDER BY id;
----
1 | 11 | t
2 | 11 | t

-- Views and defaults follow a function that is replaced, however deep it lies.
CREATE OR REPLACE FUNCTION step() RETURNS int IMMUTABLE RETURN 100;
INSERT INTO items (id, name) VALUES (3, 'c');

SELECT * FROM bumped ORDER BY id;
----
1 | 110 | t
2 | 110 | t
3 | 209 | t

-- But not an overload that comes later, nor a new function of the old name.
CREATE FUNCTION positive(x int) RETURNS bool RETURN false;
ALTER FUNCTION positive(bigint) RENAME TO is_positive;
ALTER ROUTINE is_positive SET SCHEMA elsewhere;
INSERT INTO items VALUES (4, 'd', 1);

SELECT id, positive, positive(id), elsewhere.is_positive(id) FROM bumped WHERE id = 4;
----
4 | t | f | t

SELECT pg_get_viewdef('bumped') LIKE '%elsewhere.is_positive(%', pg_get_constraintdef(oid) LIKE '%elsewhere.is_positive(%'
FROM pg_constraint WHERE conname = 'items_id_check';
----
t | t

BEGIN; DROP FUNCTION late_count; CREATE OR REPLACE FUNCTION step() RETURNS int IMMUTABLE RETURN 7; ROLLBACK;

SELECT bump(0), late_count();
----
100 | 4

-- A string is read at each call, and BEGIN ATOMIC once.
ALTER TABLE items RENAME TO things; ALTER TABLE things RENAME name TO title;

SELECT string_agg(name, '' ORDER BY name) FROM names();
----
abcd

SELECT late_count();
----
ERROR 42P01

CREATE TABLE elsewhere.items (id int); ALTER FUNCTION late_count SET search_path = elsewhere; ALTER FUNCTION bump STRICT STABLE;

SELECT late_count();
----
0

CREATE FUNCTION bump(y int) RETURNS int RETURN 1;
----
ERROR 42723

CREATE OR REPLACE FUNCTION bump(x int) RETURNS bigint RETURN 1;
----
ERROR 42P13

CREATE OR REPLACE FUNCTION bump(y int) RETURNS int RETURN 1;
----
ERROR 42P13

CREATE OR REPLACE FUNCTION added(int) RETURNS int RETURN 1;
----
ERROR 42809

ALTER FUNCTION positive RENAME TO bump;
----
ERROR 42723

DROP FUNCTION bump(int);
----
ERROR 2BP01

DROP FUNCTION add;
----
ERROR 2BP01

ALTER TABLE things DROP COLUMN title;
----
ERROR 2BP01

ALTER TABLE things ALTER COLUMN title TYPE varchar(9);
----
ERROR 0A000

DROP FUNCTION added(int);
----
ERROR 42809

DROP AGGREGATE add(int, int);
----
ERROR 42809

DROP FUNCTION bump(text);
----
ERROR 42883

CREATE FUNCTION bump(x text) RETURNS int RETURN 1; DROP FUNCTION bump;
----
ERROR 42725

DROP FUNCTION IF EXISTS bump(text), nothing, nowhere.nothing(), bump(no_type);

SELECT proname, prokind, provolatile, proisstrict, proretset, pronargs, pronargdefaults, prorettype::regtype, proargnames,
  proargmodes, proconfig, proacl, lanname, obj_description(p.oid, 'pg_proc')
FROM pg_proc p JOIN pg_language l ON l.oid = prolang WHERE pronamespace = 'defined'::regnamespace AND proname ~ '^(added|bump|pick|names|late)' ORDER BY 1;
----
added | a | i | f | f | 1 | 0 | integer | NULL | NULL | NULL | NULL | internal | a sum
bump | f | s | t | f | 1 | 0 | integer | {x} | NULL | NULL | NULL | sql | one more
late_count | f | v | f | f | 0 | 0 | bigint | NULL | NULL | {search_path=elsewhere} | NULL | sql | NULL
names | f | s | f | t | 0 | 0 | text | {name} | {t} | NULL | NULL | sql | NULL
pick | f | v | f | f | 2 | 1 | record | {a,b,c,d} | {i,i,o,o} | NULL | NULL | sql | NULL

SELECT oid::regprocedure, pg_get_function_arguments(oid), pg_get_function_identity_arguments(oid), pg_get_function_result(oid), pg_function_is_visible(oid)
FROM pg_proc WHERE oid IN ('pick(int, text)'::regprocedure, 'names'::regproc, 'elsewhere.is_positive'::regproc) ORDER BY proname;
----
elsewhere.is_positive(bigint) | x bigint | x bigint | boolean | f
names() | (empty) | (empty) | TABLE(name text) | t
pick(integer,text) | a integer, b text DEFAULT 'x'::text, OUT c integer, OUT d text | a integer, b text, OUT c integer, OUT d text | record | t

SELECT replace(pg_get_functiondef('shout'::regproc), E'\n', '/'), replace(pg_get_functiondef('late_count'::regproc), E'\n', '/');
----
CREATE OR REPLACE FUNCTION defined.shout(s text)/ RETURNS text/ LANGUAGE sql/ IMMUTABLE STRICT/AS $function$SELECT upper(s)$function$/ | CREATE OR REPLACE FUNCTION defined.late_count()/ RETURNS bigint/ LANGUAGE sql/ SET search_path TO 'elsewhere'/AS $function$SELECT count(*) FROM items$function$/

SELECT aggfnoid::text, aggtransfn::text, aggfinalfn::text, aggtranstype::regtype, agginitval FROM pg_aggregate WHERE aggfnoid = 'added'::regproc;
----
added | add | - | integer | 0

SELECT routine_name, routine_type, r.data_type, routine_body, routine_definition, is_deterministic, parameter_mode, parameter_name, p.data_type
FROM information_schema.routines r JOIN information_schema.parameters p USING (specific_name)
WHERE routine_schema = 'defined' AND routine_name IN ('shout', 'pick') ORDER BY 1, ordinal_position;
----
pick | FUNCTION | record | SQL | SELECT a, b | NO | IN | a | integer
pick | FUNCTION | record | SQL | SELECT a, b | NO | IN | b | text
pick | FUNCTION | record | SQL | SELECT a, b | NO | OUT | c | integer
pick | FUNCTION | record | SQL | SELECT a, b | NO | OUT | d | text
shout | FUNCTION | text | SQL | SELECT upper(s) | YES | IN | s | text

DROP FUNCTION bump(int), elsewhere.is_positive CASCADE; DROP ROUTINE add CASCADE;
INSERT INTO things (id, title) VALUES (-1, 'n');

SELECT size, to_regclass('bumped'), to_regproc('added') FROM things WHERE id = -1;
----
NULL | NULL | NULL

-- An index needs a function that always gives the same.
CREATE FUNCTION noisy(x int) RETURNS float8 LANGUAGE sql AS 'SELECT x + random()'; CREATE INDEX ON things (noisy(id));
----
ERROR 42P17

CREATE FUNCTION loud(s text) RETURNS text LANGUAGE sql IMMUTABLE AS $$ SELECT defined.shout(s) || '!' $$;
CREATE TABLE words (word text PRIMARY KEY, echo text GENERATED ALWAYS AS (loud(word)) STORED) USING spanner;
CREATE UNIQUE INDEX ON words (loud(word));
INSERT INTO words VALUES ('a'), ('b');

INSERT INTO words VALUES ('A');
----
ERROR 23505

-- Giving the same definition again changes nothing, and so is allowed.
CREATE OR REPLACE FUNCTION shout(s text) RETURNS text LANGUAGE sql IMMUTABLE STRICT AS 'SELECT upper(s)';

-- PostgreSQL lets this pass, and then answers from the stale index.
-- @pitlane
CREATE OR REPLACE FUNCTION shout(s text) RETURNS text LANGUAGE sql IMMUTABLE STRICT AS 'SELECT lower(s)';
----
ERROR 2BP01

-- Nor can a writer's search path change what is stored.
-- @pitlane
CREATE FUNCTION elsewhere.shout(s text) RETURNS text RETURN 'other';
CREATE FUNCTION relay(s text) RETURNS text LANGUAGE sql IMMUTABLE AS 'SELECT shout(s)';
ALTER TABLE words ADD relayed text GENERATED ALWAYS AS (relay(word)) STORED;
SET LOCAL search_path = elsewhere;
INSERT INTO defined.words VALUES ('c') RETURNING echo, relayed;
----
C! | C

SELECT echo FROM words WHERE loud(word) = 'B!';
----
B!

-- A maintained view shows what its functions give now.
-- @pitlane
CREATE FUNCTION bucket(x int) RETURNS int LANGUAGE sql AS 'SELECT x / step()';
CREATE MATERIALIZED VIEW buckets AS SELECT bucket(size), count(*) FROM things GROUP BY 1;

-- @pitlane
SELECT * FROM buckets ORDER BY 1;
----
0 | 3
1 | 1
NULL | 1

-- @pitlane
CREATE OR REPLACE FUNCTION step() RETURNS int IMMUTABLE RETURN 5;

-- @pitlane
SELECT * FROM buckets ORDER BY 1;
----
0 | 1
2 | 2
21 | 1
NULL | 1

-- @pitlane
SELECT bucket(size), count(*) FROM things GROUP BY 1 ORDER BY 1;
----
0 | 1
2 | 2
21 | 1
NULL | 1

CREATE ROLE routine_caller; GRANT USAGE ON SCHEMA defined TO routine_caller;
REVOKE EXECUTE ON ALL FUNCTIONS IN SCHEMA defined FROM PUBLIC; GRANT EXECUTE ON FUNCTION names, shout(text) TO routine_caller;

SET LOCAL ROLE routine_caller; SELECT shout('a'), has_function_privilege('step()', 'EXECUTE'), has_function_privilege('names()', 'EXECUTE');
----
A | f | t

SET LOCAL ROLE routine_caller; SELECT step();
----
ERROR 42501

-- A body reads with its caller's privileges.
SET LOCAL ROLE routine_caller; SELECT * FROM names();
----
ERROR 42501

-- Or, in a materialized view, with the owner's, whoever refreshes it.
CREATE MATERIALIZED VIEW copied AS SELECT * FROM names() WITH NO DATA; ALTER MATERIALIZED VIEW copied OWNER TO routine_caller;
REFRESH MATERIALIZED VIEW copied;
----
ERROR 42501

SET LOCAL ROLE routine_caller; DROP FUNCTION step;
----
ERROR 42501

ALTER FUNCTION step OWNER TO routine_caller; SET LOCAL ROLE routine_caller; COMMENT ON FUNCTION step IS 'mine'; SELECT step() > 0;
----
t

DROP ROLE routine_caller;
----
ERROR 2BP01

DROP TABLE things, words, elsewhere.items CASCADE; DROP SCHEMA defined;
----
ERROR 2BP01

DROP SCHEMA defined, elsewhere CASCADE; DROP ROLE routine_caller;
