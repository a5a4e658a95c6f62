-- Sequences, and the functions that read and move them.

CREATE SCHEMA ddl;

SET search_path = ddl;

CREATE SEQUENCE s;
CREATE SEQUENCE ring AS smallint INCREMENT -2 MINVALUE 1 MAXVALUE 5 CYCLE;
CREATE SEQUENCE short MAXVALUE 2;

SELECT currval('s');
----
ERROR 55000

SELECT last_value, is_called FROM s;
----
1 | f

SELECT nextval('s'), nextval('s'), currval('s'), lastval();
----
1 | 2 | 2 | 2

SELECT nextval('ring') FROM generate_series(1, 5);
----
1
3
3
5
5

SELECT nextval('short') FROM generate_series(1, 3);
----
ERROR 2200H

-- A failed transaction does not give its values back.
SELECT nextval('s');
SELECT 1 / 0;
----
ERROR 22012

SELECT nextval('s');
----
4

SELECT setval('s', 10, false);
SELECT last_value, is_called FROM s;
----
10 | f

SELECT nextval('s'), setval('s', 20), nextval('s');
----
10 | 20 | 21

SELECT setval('s', 0);
----
ERROR 22003

-- It does undo a restart.
ALTER SEQUENCE s RESTART;
SELECT 1 / 0;
----
ERROR 22012

ALTER SEQUENCE s INCREMENT 10 START 5;
SELECT nextval('s');
----
31

ALTER SEQUENCE s RESTART;
SELECT nextval('s');
----
5

ALTER SEQUENCE s MINVALUE 6;
----
ERROR 22023

CREATE SEQUENCE x INCREMENT 0;
----
ERROR 22023

CREATE SEQUENCE x AS smallint MAXVALUE 40000;
----
ERROR 22023

-- A default follows its sequence to a new name, and leaves other strings alone.
CREATE TABLE t (id serial, label text DEFAULT 's' || nextval('s'));
ALTER SEQUENCE s RENAME TO renamed;
CREATE SEQUENCE s;
ALTER SEQUENCE t_id_seq RENAME TO ids;
INSERT INTO t DEFAULT VALUES RETURNING *, pg_get_serial_sequence('t', 'id');
----
1 | s15 | ddl.ids

SELECT nextval('t');
----
ERROR 42809

DROP SEQUENCE renamed;
----
ERROR 2BP01

DROP SEQUENCE renamed CASCADE;
TRUNCATE t RESTART IDENTITY;
INSERT INTO t DEFAULT VALUES;
SELECT * FROM t;
----
1 | NULL

ALTER SEQUENCE s OWNED BY t.label;
DROP TABLE t;
SELECT to_regclass('s'), to_regclass('ids');
----
NULL | NULL

CREATE SEQUENCE parents;
CREATE SEQUENCE children;
VALUES (nextval('parents'), currval('parents')), (nextval('parents'), currval('parents'));
----
1 | 1
2 | 2

SELECT nextval('parents');
SELECT nextval('children'), currval('parents') FROM generate_series(1, 2);
----
1 | 3
2 | 3

-- Rows are computed a column at a time, so each would get the last row's value.
-- @pitlane
SELECT nextval('parents'), currval('parents') FROM generate_series(1, 3);
----
ERROR 0A000

-- @pitlane
SELECT nextval('parents');
SELECT lastval(), nextval('parents') FROM generate_series(1, 3);
----
ERROR 0A000

CREATE TABLE numbered (id serial);
INSERT INTO numbered DEFAULT VALUES RETURNING id, currval('numbered_id_seq');
----
1 | 1

-- @pitlane
INSERT INTO numbered VALUES (DEFAULT), (DEFAULT) RETURNING id, lastval();
----
ERROR 0A000

DROP SCHEMA ddl CASCADE;
