-- Materialized views as objects of the catalog.

CREATE TABLE t (a int, b int);
INSERT INTO t VALUES (1, 2);
CREATE VIEW v AS SELECT a FROM t;
CREATE MATERIALIZED VIEW m AS SELECT a, b FROM t;
CREATE MATERIALIZED VIEW hollow AS SELECT a FROM m WITH NO DATA;

SELECT relname, relkind, relispopulated FROM pg_class WHERE relname IN ('v', 'm', 'hollow');
----
v | v | t
m | m | t
hollow | m | f

SELECT 'matviews', matviewname::text, ispopulated FROM pg_matviews
UNION ALL SELECT 'views', viewname, NULL FROM pg_views WHERE schemaname = 'public'
UNION ALL SELECT 'tables', table_name, NULL FROM information_schema.tables WHERE table_schema = 'public'
UNION ALL SELECT 'columns', table_name, NULL FROM information_schema.columns WHERE table_name = 'm'
UNION ALL SELECT 'grants', table_name, NULL FROM information_schema.table_privileges WHERE table_name = 'm';
----
matviews | m | t
matviews | hollow | f
views | v | NULL
tables | t | NULL
tables | v | NULL

DROP VIEW m;
----
ERROR 42809

DROP TABLE m;
----
ERROR 42809

DROP MATERIALIZED VIEW v;
----
ERROR 42809

ALTER VIEW m RENAME TO n;
----
ERROR 42809

ALTER MATERIALIZED VIEW t RENAME TO n;
----
ERROR 42809

COMMENT ON VIEW m IS 'no';
----
ERROR 42809

COMMENT ON MATERIALIZED VIEW v IS 'no';
----
ERROR 42809

CREATE OR REPLACE VIEW m AS SELECT a, b FROM t;
----
ERROR 42809

DELETE FROM m;
----
ERROR 42809

TRUNCATE m;
----
ERROR 42809

DROP MATERIALIZED VIEW m;
----
ERROR 2BP01

CREATE SCHEMA aside;
ALTER MATERIALIZED VIEW m RENAME COLUMN b TO c;
ALTER MATERIALIZED VIEW m RENAME TO n;
ALTER MATERIALIZED VIEW n OWNER TO CURRENT_USER;
ALTER MATERIALIZED VIEW n SET SCHEMA aside;
COMMENT ON MATERIALIZED VIEW aside.n IS 'kept';
INSERT INTO t VALUES (3, 4);
REFRESH MATERIALIZED VIEW aside.n;

SELECT a, c, obj_description('aside.n'::regclass, 'pg_class') FROM aside.n;
----
1 | 2 | kept
3 | 4 | kept

DROP MATERIALIZED VIEW IF EXISTS hollow, absent;
DROP TABLE t CASCADE;
DROP SCHEMA aside;

SELECT count(*) FROM pg_matviews;
----
0
