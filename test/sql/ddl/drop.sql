-- Dropping, emptying and moving objects that others rest on.

CREATE SCHEMA ddl;

SET search_path = ddl;

CREATE SCHEMA other;
CREATE TABLE other.p (id serial PRIMARY KEY, code text) USING spanner;
CREATE UNIQUE INDEX codes ON other.p (code);
CREATE TABLE c (code text REFERENCES other.p (code)) USING spanner;
INSERT INTO other.p (code) VALUES ('a');
INSERT INTO c VALUES ('a');

DROP TABLE other.p;
----
ERROR 2BP01

DROP INDEX other.codes;
----
ERROR 2BP01

DROP INDEX other.p_pkey;
----
ERROR 2BP01

DROP SCHEMA other;
----
ERROR 2BP01

TRUNCATE other.p;
----
ERROR 0A000

TRUNCATE other.p CASCADE;
INSERT INTO other.p (code) VALUES ('a');
SELECT id, (SELECT count(*) FROM c) FROM other.p;
----
2 | 0

-- A table takes its indexes and sequences along.
ALTER SCHEMA other RENAME TO another;
ALTER TABLE another.p SET SCHEMA ddl;
DROP SCHEMA another;
ALTER INDEX codes RENAME TO by_code;
INSERT INTO p (code) VALUES ('b') RETURNING id, to_regclass('ddl.p_id_seq'), to_regclass('ddl.by_code');
----
3 | p_id_seq | by_code

COMMENT ON TABLE p IS 'parents';
COMMENT ON COLUMN p.code IS 'short';
COMMENT ON INDEX by_code IS 'quick';
SELECT obj_description('p'::regclass, 'pg_class'), col_description('p'::regclass, 2), obj_description('by_code'::regclass, 'pg_class');
----
parents | short | quick

DROP INDEX by_code CASCADE;
INSERT INTO p (code) VALUES ('a');
INSERT INTO c VALUES ('z');
SELECT count(*) FROM p;
----
3

ALTER TABLE c ADD id int REFERENCES p;
DROP TABLE p, c;

DROP TABLE IF EXISTS p, nowhere.p;
DROP VIEW IF EXISTS p;
DROP INDEX IF EXISTS p;
DROP SCHEMA IF EXISTS nowhere;

DROP INDEX p;
----
ERROR 42704

DROP TABLE nowhere.p;
----
ERROR 3F000

DROP TABLE pg_class;
----
ERROR 42501

ANALYZE p;
----
ERROR 42P01

CREATE TABLE p AS SELECT 1 AS a;

VACUUM ANALYZE p;

ANALYZE p (b);
----
ERROR 42703

DROP SCHEMA ddl CASCADE;
