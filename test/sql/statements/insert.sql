-- INSERT, and that one which fails stores nothing.

CREATE TABLE t (id int NOT NULL, name varchar(3), price numeric(4,1));

-- Each value takes its column's type by itself.
INSERT INTO t VALUES (1, 'a', 1.25), (2.5, 12, '3');
----
INSERT 2

INSERT INTO t (price, id) VALUES (DEFAULT, 4);
----
INSERT 1

-- Spaces past the length are dropped, and anything else is an error.
INSERT INTO t VALUES (5, 'abc   ');
----
INSERT 1

INSERT INTO t VALUES (6, 'ok'), (7, 'long');
----
ERROR 22001

INSERT INTO t SELECT id, name || 'x' FROM t;
----
ERROR 22001

INSERT INTO t SELECT nullif(id, 5) FROM t;
----
ERROR 23502

INSERT INTO t DEFAULT VALUES;
----
ERROR 23502

INSERT INTO t VALUES (8, 'a', 999.95);
----
ERROR 22003

-- It does not read the rows that it writes.
INSERT INTO t SELECT id + 10, 'new', '0.5' FROM t WHERE id < 4;
----
INSERT 2

WITH top AS (SELECT max(id) AS id FROM t) INSERT INTO t VALUES ((SELECT id + 1 FROM top));
----
INSERT 1

INSERT INTO t SELECT id FROM t WHERE false;
----
INSERT 0

SELECT * FROM t ORDER BY id;
----
1 | a | 1.3
3 | 12 | 3.0
4 | NULL | NULL
5 | abc | NULL
11 | new | 0.5
13 | new | 0.5
14 | NULL | NULL

INSERT INTO t VALUES (1, 'a', 1, 1);
----
ERROR 42601

INSERT INTO t (id, name) VALUES (1);
----
ERROR 42601

INSERT INTO t (id, id) VALUES (1, 1);
----
ERROR 42701 at 20

INSERT INTO t (id) VALUES (true);
----
ERROR 42804 at 28
