-- Definitions are shown with the names that their objects have now.

CREATE TABLE parent (a int, b text, UNIQUE NULLS NOT DISTINCT (a, b)) USING spanner;
CREATE TABLE child (
  id serial PRIMARY KEY,
  spare int,
  "é" int DEFAULT 1 + 2 CONSTRAINT positive CHECK ("é" > 0),
  b text DEFAULT 'it''s',
  CONSTRAINT up FOREIGN KEY (b, "é") REFERENCES parent (b, a) MATCH FULL ON UPDATE SET NULL
) USING spanner;
CREATE INDEX mixed ON child (("é" + id), lower(b) DESC NULLS LAST, id NULLS FIRST) WHERE "é" IS NOT NULL;
COMMENT ON COLUMN child.b IS 'last';

ALTER TABLE child RENAME "é" TO "select";
ALTER TABLE child DROP spare;
ALTER SEQUENCE child_id_seq RENAME TO counter;

SELECT conname, pg_get_constraintdef(oid), pg_get_constraintdef(oid, true) = pg_get_constraintdef(oid)
FROM pg_constraint WHERE conrelid IN ('parent'::regclass, 'child'::regclass);
----
child_pkey | PRIMARY KEY (id) | t
parent_a_b_key | UNIQUE NULLS NOT DISTINCT (a, b) | t
positive | CHECK (("select" > 0)) | f
up | FOREIGN KEY (b, "select") REFERENCES parent(b, a) MATCH FULL ON UPDATE SET NULL | t

SELECT pg_get_indexdef(indexrelid), pg_get_indexdef(indexrelid, 2, true), indkey, indoption, indkey[2],
  pg_get_expr(indpred, indrelid)
FROM pg_index WHERE indexrelid = 'mixed'::regclass;
----
CREATE INDEX mixed ON public.child USING btree ((("select" + id)), lower(b) DESC NULLS LAST, id NULLS FIRST) WHERE ("select" IS NOT NULL) | lower(b) | 0 0 1 | 0 1 2 | 1 | ("select" IS NOT NULL)

-- After a column is dropped, every table still agrees on the others' numbers.
SELECT attname, pg_get_expr(adbin, adrelid), col_description(attrelid, attnum),
  attnum = ANY (conkey), attnum = ordinal_position
FROM pg_attribute
JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
JOIN pg_constraint ON conname = 'up'
JOIN information_schema.columns ON table_name = 'child' AND column_name = attname
WHERE attrelid = 'child'::regclass ORDER BY attnum;
----
id | nextval('counter'::regclass) | NULL | f | t
select | (1 + 2) | NULL | t | t
b | 'it''s'::text | last | t | t

-- A table with no primary key shows no column for the key that it is stored under.
SELECT attname, attnum FROM pg_attribute WHERE attrelid = 'parent'::regclass AND attnum > 0;
----
a | 1
b | 2

SELECT objid::regclass, refobjsubid, deptype FROM pg_depend
WHERE classid = 'pg_class'::regclass AND refobjid = 'child'::regclass AND objid = 'counter'::regclass;
----
counter | 1 | a

-- The system tables show a transaction its own changes.
CREATE TABLE brief (a int); SELECT tablename FROM pg_tables WHERE tablename = 'brief';
----
brief

CREATE VIEW everything AS SELECT * FROM brief;
ALTER TABLE brief RENAME a TO z;
ALTER TABLE brief ADD extra int;

-- @pitlane
SELECT pg_get_viewdef('everything'::regclass) = ' SELECT * FROM (SELECT z AS a FROM brief) brief;';
----
t

DROP VIEW everything;
DROP TABLE child;

SELECT pg_get_indexdef(0), pg_get_constraintdef(0), pg_get_viewdef(0), obj_description(0, 'pg_class');
----
NULL | NULL | NULL | NULL
