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
?

DROP INDEX other.codes;
----
?

DROP INDEX other.p_pkey;
----
?

DROP SCHEMA other;
----
?

TRUNCATE other.p;
----
?

TRUNCATE other.p CASCADE;
INSERT INTO other.p (code) VALUES ('a');
SELECT id, (SELECT count(*) FROM c) FROM other.p;
----
?

-- A table takes its indexes and sequences along.
ALTER SCHEMA other RENAME TO another;
ALTER TABLE another.p SET SCHEMA ddl;
DROP SCHEMA another;
ALTER INDEX codes RENAME TO by_code;
INSERT INTO p (code) VALUES ('b') RETURNING id, to_regclass('ddl.p_id_seq'), to_regclass('ddl.by_code');
----
?

COMMENT ON TABLE p IS 'parents';
COMMENT ON COLUMN p.code IS 'short';
COMMENT ON INDEX by_code IS 'quick';
SELECT obj_description('p'::regclass, 'pg_class'), col_description('p'::regclass, 2), obj_description('by_code'::regclass, 'pg_class');
----
?

DROP INDEX by_code CASCADE;
INSERT INTO p (code) VALUES ('a');
INSERT INTO c VALUES ('z');
SELECT count(*) FROM p;
----
?

ALTER TABLE c ADD id int REFERENCES p;
DROP TABLE p, c;

DROP TABLE IF EXISTS p, nowhere.p;
DROP VIEW IF EXISTS p;
DROP INDEX IF EXISTS p;
DROP SCHEMA IF EXISTS nowhere;

DROP INDEX p;
----
?

DROP TABLE nowhere.p;
----
?

DROP TABLE pg_class;
----
?

ANALYZE p;
----
?

CREATE TABLE p AS SELECT 1 AS a;

VACUUM ANALYZE p;

ANALYZE p (b);
----
?

DROP SCHEMA ddl CASCADE;
