-- Columns, constraints and the names that they are given.

CREATE SCHEMA ddl;

SET search_path = ddl;

CREATE TABLE t (
  id serial PRIMARY KEY, n int GENERATED ALWAYS AS IDENTITY (START 10 INCREMENT 5),
  a int UNIQUE CHECK (a > 0) CHECK (t.a < 100), b text NOT NULL DEFAULT 'x' || 1,
  twice int GENERATED ALWAYS AS (a * 2) STORED, up int REFERENCES t DEFERRABLE,
  CHECK (a <> up), UNIQUE (a, b), UNIQUE (id)
 ) USING spanner WITH (fillfactor = 70);
CREATE INDEX ON t (a, lower(b), (a + 1), (a + 2));
CREATE INDEX ON t (a) INCLUDE (b) WHERE a > 1;
INSERT INTO t (a) VALUES (1), (2);

SELECT * FROM t;
----
?

SELECT conname FROM pg_constraint WHERE conrelid = 't'::regclass AND contype <> 'n';
----
?

SELECT relname FROM pg_class WHERE relnamespace = 'ddl'::regnamespace;
----
?

-- A long name gives way to its suffix.
CREATE TABLE a_table_with_a_name_that_is_very_long_indeed_and_goes_on (
  a_column_with_a_name_that_is_not_short_either int UNIQUE
 ) USING spanner;
SELECT relname FROM pg_class WHERE relname LIKE 'a\_table%key';
----
?

-- The copy has an identity of its own, and shares the serial column's sequence.
CREATE TABLE u (first text, LIKE t INCLUDING ALL) USING spanner;
INSERT INTO u (a) VALUES (1);
SELECT * FROM u;
----
?

INSERT INTO u (a) VALUES (1);
----
?

INSERT INTO u (a) VALUES (0);
----
?

CREATE TABLE IF NOT EXISTS t (other int);
SELECT a, b INTO w FROM t UNION ALL SELECT 3, 'y';
SELECT * FROM w;
----
?

-- Stored text keeps the meaning of every parenthesis.
CREATE TABLE e (
  a int DEFAULT (2 - (3 - 4)) * -(1 + 1), b bool DEFAULT ((1 = 2) = (1 IS NULL)),
  c text DEFAULT (-1)::text || E'it''s \x5c', d bool DEFAULT ((NOT true) IS NULL),
  f int DEFAULT (ARRAY[5, 6])[2], g bool DEFAULT ((1 BETWEEN 0 AND 2) IN (true)), h float8 DEFAULT 2 ^ (1 ^ 2)
 );
INSERT INTO e DEFAULT VALUES;
SELECT * FROM e;
----
?

-- A time without a zone is read once, in the zone of whoever wrote it.
CREATE TABLE z (at timestamptz DEFAULT '2024-01-01 12:00');

SET timezone = 'Asia/Tokyo';

INSERT INTO z DEFAULT VALUES;
SELECT at = '2024-01-01 12:00+00' FROM z;
----
?

CREATE TABLE x (a int DEFAULT (SELECT 1));
----
?

CREATE TABLE x (a int, b int DEFAULT a);
----
?

CREATE TABLE x (a int DEFAULT 'one');
----
?

CREATE TABLE x (a int DEFAULT true);
----
?

CREATE TABLE x (a serial DEFAULT 1);
----
?

CREATE TABLE x (a int CHECK (sum(a) > 0));
----
?

CREATE TABLE x (a int CHECK (a));
----
?

CREATE TABLE x (a int DEFAULT generate_series(1, 2));
----
?

CREATE TABLE x (a int CONSTRAINT c CHECK (a > 0), CONSTRAINT c CHECK (a < 9));
----
?

CREATE TABLE x (a text GENERATED ALWAYS AS IDENTITY);
----
?

CREATE TABLE x (a timestamptz GENERATED ALWAYS AS (now()) STORED);
----
?

CREATE TABLE x (a int GENERATED ALWAYS AS (b) STORED, b int GENERATED ALWAYS AS (1) STORED);
----
?

CREATE TABLE x (a record);
----
?

CREATE TABLE x AS SELECT ROW(1, 2) AS a;
----
?

CREATE TABLE x (a json UNIQUE) USING spanner;
----
?

CREATE TABLE x (a text REFERENCES t (b)) USING spanner;
----
?

CREATE TABLE x (a text REFERENCES t) USING spanner;
----
?

CREATE TABLE x (a int, b int, FOREIGN KEY (a, b) REFERENCES t) USING spanner;
----
?

CREATE TABLE x (a int) ON COMMIT DROP;
----
?

CREATE TEMP TABLE ddl.x (a int);
----
?

CREATE TABLE t_pkey (a int);
----
?

CREATE SCHEMA pg_mine;
----
?

-- A day depends on the session's time zone, so no index can hold it.
CREATE TABLE x (at timestamptz) USING spanner;
CREATE INDEX ON x ((at::date));
----
?

CREATE UNIQUE INDEX ON t (b);
----
?

-- @pitlane
CREATE TABLE x (a int REFERENCES t INITIALLY DEFERRED) USING spanner;
----
?

-- @pitlane
CREATE TABLE x (a int UNIQUE) USING procella;
----
?

-- @pitlane
CREATE TABLE x (a int) USING procella;
CREATE INDEX ON x (a);
----
?

DROP SCHEMA ddl CASCADE;
