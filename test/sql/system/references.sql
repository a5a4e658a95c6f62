-- The types whose values are OIDs, and are written as names.

CREATE TABLE plain (id int PRIMARY KEY) USING spanner;
CREATE TABLE "Odd name" (id int);

SELECT 'plain'::regclass, 'public.PLAIN'::regclass, '"Odd name"'::regclass, 'plain_pkey'::regclass,
  'pg_class'::regclass::oid, '1259'::regclass, 'information_schema.tables'::regclass;
----
plain | plain | "Odd name" | plain_pkey | 1259 | pg_class | information_schema.tables

-- An OID that names nothing is shown as a number, and zero as a dash.
SELECT 999999::regclass, 0::regclass, '-'::regtype::oid, NULL::regclass;
----
999999 | - | 0 | NULL

SELECT 'int'::regtype, 'varchar(3)[]'::regtype, 'timestamptz'::regtype, '"char"'::regtype,
  1700::regtype, 'public'::regnamespace, 'pg_catalog'::regnamespace::oid, 'version'::regproc;
----
integer | character varying[] | timestamp with time zone | "char" | numeric | public | 11 | version

SELECT to_regclass('absent'), to_regclass('absent.plain'), to_regtype('absent'), to_regrole('absent'),
  to_regnamespace('absent'), to_regproc('absent'), to_regproc('abs'), to_regclass('plain');
----
NULL | NULL | NULL | NULL | NULL | NULL | NULL | plain

SELECT 'absent'::regclass;
----
ERROR 42P01

SELECT 'absent'::regtype;
----
ERROR 42704

SELECT 'int, 2'::regtype;
----
ERROR 42601

SELECT 'absent'::regnamespace;
----
ERROR 3F000

SELECT ''::regclass;
----
ERROR 42602

-- Names and OIDs that are known only row by row.
SELECT oid::regclass, quote_ident(relname)::regclass = oid FROM pg_class
WHERE relnamespace = 'public'::regnamespace AND relkind = 'r' AND relname IN ('plain', 'Odd name');
----
"Odd name" | t
plain | t

-- They are names inside arrays, rows and JSON too.
SELECT array_agg(oid::regclass), array_agg(oid::regclass)::text, json_agg(oid::regclass)::text,
  to_jsonb(ARRAY['plain'::regclass]), ROW('plain'::regclass, 1), json_build_array('int'::regtype)::text,
  '{pg_class,NULL}'::regclass[]::oid[], bool_and(oid = ANY ('{plain}'::regclass[])),
  array_to_string(ARRAY['plain'::regclass], ','), 'a ' || 'plain'::regclass
FROM pg_class WHERE relname = 'plain';
----
{plain} | {plain} | ["plain"] | ["plain"] | (plain,1) | ["integer"] | {1259,NULL} | t | plain | a plain

-- The array belongs to the outer query, and the value to the inner one.
SELECT ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = indrelid AND attnum = ANY (indkey))
FROM pg_index WHERE indrelid = 'plain'::regclass;
----
{id}

SELECT format_type(1043, 24), format_type(1700, 655366), format_type(1042, -1), format_type(1042, NULL),
  format_type(1184, 3), format_type(1015, 9), format_type(999999, NULL), format_type(NULL, 1);
----
character varying(20) | numeric(10,2) | bpchar | character | timestamp(3) with time zone | character varying(5)[] | ??? | NULL

SELECT pg_typeof(1), pg_typeof(1.5), pg_typeof(ARRAY['a']), pg_typeof(now()), pg_typeof(1 / 3.0),
  pg_typeof(1) = 'int4'::regtype;
----
integer | numeric | text[] | timestamp with time zone | numeric | t

SET search_path = pg_catalog;

SELECT 'public.plain'::regclass, pg_table_is_visible('public.plain'::regclass), pg_table_is_visible(999999),
  current_schema(), current_schemas(true);
----
public.plain | f | NULL | pg_catalog | {pg_catalog}
