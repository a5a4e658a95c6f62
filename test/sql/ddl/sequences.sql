-- Sequences, and the functions that read and move them.

CREATE SCHEMA ddl;

SET search_path = ddl;

CREATE SEQUENCE s;
CREATE SEQUENCE ring AS smallint INCREMENT -2 MINVALUE 1 MAXVALUE 5 CYCLE;
CREATE SEQUENCE short MAXVALUE 2;

SELECT currval('s');
----
?

SELECT last_value, is_called FROM s;
----
?

SELECT nextval('s'), nextval('s'), currval('s'), lastval();
----
?

SELECT nextval('ring') FROM generate_series(1, 5);
----
?

SELECT nextval('short') FROM generate_series(1, 3);
----
?

-- A failed transaction does not give its values back.
SELECT nextval('s');
SELECT 1 / 0;
----
?

SELECT nextval('s');
----
?

SELECT setval('s', 10, false);
SELECT last_value, is_called FROM s;
----
?

SELECT nextval('s'), setval('s', 20), nextval('s');
----
?

SELECT setval('s', 0);
----
?

-- It does undo a restart.
ALTER SEQUENCE s RESTART;
SELECT 1 / 0;
----
?

ALTER SEQUENCE s INCREMENT 10 START 5;
SELECT nextval('s');
----
?

ALTER SEQUENCE s RESTART;
SELECT nextval('s');
----
?

ALTER SEQUENCE s MINVALUE 6;
----
?

CREATE SEQUENCE x INCREMENT 0;
----
?

CREATE SEQUENCE x AS smallint MAXVALUE 40000;
----
?

-- A default follows its sequence to a new name, and leaves other strings alone.
CREATE TABLE t (id serial, label text DEFAULT 's' || nextval('s'));
ALTER SEQUENCE s RENAME TO renamed;
CREATE SEQUENCE s;
ALTER SEQUENCE t_id_seq RENAME TO ids;
INSERT INTO t DEFAULT VALUES RETURNING *, pg_get_serial_sequence('t', 'id');
----
?

SELECT nextval('t');
----
?

DROP SEQUENCE renamed;
----
?

DROP SEQUENCE renamed CASCADE;
TRUNCATE t RESTART IDENTITY;
INSERT INTO t DEFAULT VALUES;
SELECT * FROM t;
----
?

ALTER SEQUENCE s OWNED BY t.label;
DROP TABLE t;
SELECT to_regclass('s'), to_regclass('ids');
----
?

DROP SCHEMA ddl CASCADE;
