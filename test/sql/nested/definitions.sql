-- Composite types in the catalog: what lists them, what rests on them, and how they change.

CREATE TYPE spot AS (x int, y numeric(4,1));
CREATE TYPE trip AS (stops spot[]);
CREATE TABLE places (id int PRIMARY KEY, at spot, label text DEFAULT ('(1,2)'::spot)::text) USING spanner;
CREATE UNIQUE INDEX places_at ON places (at);
CREATE INDEX places_x ON places (((at).x));
CREATE VIEW origin AS SELECT (ROW(0, 0)::spot).x;
COMMENT ON TYPE spot IS 'On the map';
INSERT INTO places (id, at) VALUES (1, '(1,)'), (2, '(1,2)'), (3, NULL), (4, '(,)');

INSERT INTO places (id, at) VALUES (5, '(1,)');
----
ERROR 23505

SELECT id, at = '(1,)'::spot FROM places WHERE (at).x = 1 ORDER BY at;
----
2 | f
1 | t

SELECT t.typname, t.typtype, t.typcategory, format_type(t.typarray, NULL), c.relkind, obj_description(t.oid, 'pg_type'), a.attname, format_type(a.atttypid, a.atttypmod)
FROM pg_type t JOIN pg_class c ON c.oid = t.typrelid JOIN pg_attribute a ON a.attrelid = c.oid
WHERE t.oid IN ('spot'::regtype, 'trip'::regtype) AND pg_type_is_visible(t.oid) ORDER BY 1, a.attnum;
----
spot | c | C | spot[] | c | On the map | x | integer
spot | c | C | spot[] | c | On the map | y | numeric(4,1)
trip | c | C | trip[] | c | NULL | stops | spot[]

SELECT table_name, data_type, udt_name FROM information_schema.columns WHERE column_name IN ('at', 'stops') AND table_name IN ('places', 'trip');
----
places | USER-DEFINED | spot

CREATE TYPE places AS (a int);
----
ERROR 42710

CREATE TYPE twice AS (a int, a int);
----
ERROR 42701

SELECT * FROM spot;
----
ERROR 42809

DROP TABLE spot;
----
ERROR 42809

DROP TYPE spot;
----
ERROR 2BP01

DROP TYPE nothing;
----
ERROR 42704

ALTER TYPE spot ALTER ATTRIBUTE x TYPE text;
----
ERROR 0A000

-- @pitlane
ALTER TYPE spot ADD ATTRIBUTE z int;
----
ERROR 0A000

-- @pitlane
DROP TYPE spot CASCADE;
----
ERROR 0A000

ALTER TYPE trip ADD ATTRIBUTE again trip[];
----
ERROR 42P16

ALTER TYPE trip ADD ATTRIBUTE km int, ADD ATTRIBUTE note text, DROP ATTRIBUTE stops;
ALTER TYPE trip ALTER ATTRIBUTE km TYPE numeric(3,1);
ALTER TYPE trip RENAME ATTRIBUTE note TO why;

SELECT to_json('(1,fun)'::trip);
----
{"km":1.0,"why":"fun"}

-- What was stored under the old name follows the type, and not the name.
ALTER TYPE spot RENAME TO site;
CREATE TYPE spot AS (other text);
CREATE SCHEMA maps;
ALTER TYPE site SET SCHEMA maps;
INSERT INTO places (id) VALUES (6);

SELECT pg_typeof(at)::text, label, x FROM places, origin WHERE id = 6;
----
maps.site | (1,2.0) | 0

DROP SCHEMA maps CASCADE;
INSERT INTO places VALUES (7);

SELECT *, to_regclass('origin'), to_regclass('places_at') FROM places WHERE id > 5 ORDER BY id;
----
6 | (1,2.0) | NULL | NULL
7 | NULL | NULL | NULL

DROP TYPE IF EXISTS spot, trip, nothing;
