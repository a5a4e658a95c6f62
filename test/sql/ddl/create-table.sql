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
1 | 10 | 1 | x1 | 2 | NULL
2 | 15 | 2 | x1 | 4 | NULL

SELECT conname FROM pg_constraint WHERE conrelid = 't'::regclass AND contype <> 'n';
----
t_a_b_key
t_a_check
t_a_check1
t_a_key
t_check
t_pkey
t_up_fkey

SELECT relname FROM pg_class WHERE relnamespace = 'ddl'::regnamespace;
----
t
t_a_b_idx
t_a_b_key
t_a_key
t_a_lower_expr_expr1_idx
t_id_seq
t_n_seq
t_pkey

-- A long name gives way to its suffix.
CREATE TABLE a_table_with_a_name_that_is_very_long_indeed_and_goes_on (
  a_column_with_a_name_that_is_not_short_either int UNIQUE
 ) USING spanner;
SELECT relname FROM pg_class WHERE relname LIKE 'a\_table%key';
----
a_table_with_a_name_that_is_v_a_column_with_a_name_that_is__key

-- The copy has an identity of its own, and shares the serial column's sequence.
CREATE TABLE u (first text, LIKE t INCLUDING ALL) USING spanner;
INSERT INTO u (a) VALUES (1);
SELECT * FROM u;
----
NULL | 3 | 10 | 1 | x1 | 2 | NULL

INSERT INTO u (a) VALUES (1);
----
ERROR 23505

INSERT INTO u (a) VALUES (0);
----
ERROR 23514

CREATE TABLE IF NOT EXISTS t (other int);
SELECT a, b INTO w FROM t UNION ALL SELECT 3, 'y';
SELECT * FROM w;
----
1 | x1
2 | x1
3 | y

-- Stored text keeps the meaning of every parenthesis.
CREATE TABLE e (
  a int DEFAULT (2 - (3 - 4)) * -(1 + 1), b bool DEFAULT ((1 = 2) = (1 IS NULL)),
  c text DEFAULT (-1)::text || E'it''s \x5c', d bool DEFAULT ((NOT true) IS NULL),
  f int DEFAULT (ARRAY[5, 6])[2], g bool DEFAULT ((1 BETWEEN 0 AND 2) IN (true)), h float8 DEFAULT 2 ^ (1 ^ 2)
 );
INSERT INTO e DEFAULT VALUES;
SELECT * FROM e;
----
-6 | t | -1it's \ | f | 6 | t | 2

-- A time without a zone is read once, in the zone of whoever wrote it.
CREATE TABLE z (at timestamptz DEFAULT '2024-01-01 12:00');

SET timezone = 'Asia/Tokyo';

INSERT INTO z DEFAULT VALUES;
SELECT at = '2024-01-01 12:00+00' FROM z;
----
t

CREATE TABLE x (a int DEFAULT (SELECT 1));
----
ERROR 0A000

CREATE TABLE x (a int, b int DEFAULT a);
----
ERROR 0A000

CREATE TABLE x (a int DEFAULT 'one');
----
ERROR 22P02

CREATE TABLE x (a int DEFAULT true);
----
ERROR 42804

CREATE TABLE x (a serial DEFAULT 1);
----
ERROR 42601

CREATE TABLE x (a int CHECK (sum(a) > 0));
----
ERROR 42803

CREATE TABLE x (a int CHECK (a));
----
ERROR 42804

CREATE TABLE x (a int DEFAULT generate_series(1, 2));
----
ERROR 0A000

CREATE TABLE x (a int CONSTRAINT c CHECK (a > 0), CONSTRAINT c CHECK (a < 9));
----
ERROR 42710

CREATE TABLE x (a text GENERATED ALWAYS AS IDENTITY);
----
ERROR 22023

CREATE TABLE x (a timestamptz GENERATED ALWAYS AS (now()) STORED);
----
ERROR 42P17

CREATE TABLE x (a int GENERATED ALWAYS AS (b) STORED, b int GENERATED ALWAYS AS (1) STORED);
----
ERROR 42P17

CREATE TABLE x (a record);
----
ERROR 42P16

CREATE TABLE x AS SELECT ROW(1, 2) AS a;
----
ERROR 42P16

CREATE TABLE x (a json UNIQUE) USING spanner;
----
ERROR 42704

CREATE TABLE x (a text REFERENCES t (b)) USING spanner;
----
ERROR 42830

CREATE TABLE x (a text REFERENCES t) USING spanner;
----
ERROR 42804

CREATE TABLE x (a int, b int, FOREIGN KEY (a, b) REFERENCES t) USING spanner;
----
ERROR 42830

CREATE TABLE x (a int) ON COMMIT DROP;
----
ERROR 42P16

CREATE TEMP TABLE ddl.x (a int);
----
ERROR 42P16

CREATE TABLE t_pkey (a int);
----
ERROR 42P07

CREATE SCHEMA pg_mine;
----
ERROR 42939

-- A day depends on the session's time zone, so no index can hold it.
CREATE TABLE x (at timestamptz) USING spanner;
CREATE INDEX ON x ((at::date));
----
ERROR 42P17

CREATE UNIQUE INDEX ON t (b);
----
ERROR 23505

-- @pitlane
CREATE TABLE x (a int REFERENCES t INITIALLY DEFERRED) USING spanner;
----
ERROR 0A000

-- @pitlane
CREATE TABLE x (a int UNIQUE) USING procella;
----
ERROR 0A000

-- @pitlane
CREATE TABLE x (a int) USING procella;
CREATE INDEX ON x (a);
----
ERROR 0A000

DROP SCHEMA ddl CASCADE;
