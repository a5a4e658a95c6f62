-- Unique indexes, and the ON CONFLICT clauses that they decide.

CREATE TABLE t (id int PRIMARY KEY, email text UNIQUE, a int, b int, live bool DEFAULT true) USING spanner;
CREATE UNIQUE INDEX t_lower ON t (lower(email));
CREATE UNIQUE INDEX t_live ON t ((10 / a), b) WHERE live;
INSERT INTO t VALUES (1, 'a', 1, 1), (2, NULL, 1, NULL), (3, NULL, 1, NULL);

INSERT INTO t VALUES (4, 'A');
----
ERROR 23505

INSERT INTO t VALUES (4, 'd', 1, 1);
----
ERROR 23505

-- A row outside a partial index neither collides nor has its key computed.
INSERT INTO t VALUES (4, 'd', 1, 1, false), (5, 'e', 0, 0, false);
----
INSERT 2

UPDATE t SET live = true WHERE id = 4;
----
ERROR 23505

-- An entry follows its row to a new key, and goes when the row does.
UPDATE t SET id = 11 WHERE id = 1;
DELETE FROM t WHERE id = 5;
INSERT INTO t VALUES (5, 'e');
SELECT id FROM t WHERE email IN ('a', 'e');
----
11
5

-- Values need be unique only when the statement ends. PostgreSQL checks them row by row.
-- @pitlane
UPDATE t SET email = CASE email WHEN 'd' THEN 'e' ELSE 'd' END WHERE id IN (4, 5);
UPDATE t SET email = CASE email WHEN 'd' THEN 'e' ELSE 'd' END WHERE id IN (4, 5);
SELECT id FROM t WHERE email = 'd';
----
4

-- A row that is skipped does not block a later one.
INSERT INTO t (id, email) VALUES (6, 'A'), (6, 'f'), (7, 'F'), (11, 'g') ON CONFLICT DO NOTHING RETURNING id, email;
----
6 | f

INSERT INTO t (id, email) VALUES (8, 'a') ON CONFLICT (id) DO NOTHING;
----
ERROR 23505

INSERT INTO t AS old (id, email, b) VALUES (8, 'A', 7), (9, 'h', 8), (10, 'D', 9)
ON CONFLICT (lower(email)) DO UPDATE SET b = old.b + excluded.b WHERE old.live
RETURNING id, email, b;
----
11 | a | 8
9 | h | 8

INSERT INTO t (id, a, b) VALUES (12, 1, 8) ON CONFLICT (b, (10 / a)) WHERE live AND b > 0 DO NOTHING;
----
INSERT 0

INSERT INTO t (id) VALUES (12) ON CONFLICT (b, (10 / a)) DO NOTHING;
----
ERROR 42P10

-- A subquery does not see the statement's own rows.
WITH one AS (SELECT 1 AS n)
INSERT INTO t (id) VALUES (13), (2)
ON CONFLICT ON CONSTRAINT t_pkey DO UPDATE SET (a, b) = (SELECT min(n), count(*) + excluded.id FROM t, one)
RETURNING id, a, b;
----
13 | NULL | NULL
2 | 1 | 9

INSERT INTO t (id) VALUES (20), (20) ON CONFLICT (id) DO UPDATE SET a = 1;
----
ERROR 21000

INSERT INTO t (id) VALUES (2), (2) ON CONFLICT (id) DO UPDATE SET a = 1;
----
ERROR 21000

INSERT INTO t (id) VALUES (2), (2) ON CONFLICT (id) DO UPDATE SET a = 1 WHERE false;
----
INSERT 0

-- The first row moves the conflict out of the second's way.
INSERT INTO t (id) VALUES (13), (13) ON CONFLICT (id) DO UPDATE SET id = 14 RETURNING id;
----
13
14

INSERT INTO t (id) VALUES (2) ON CONFLICT (id) DO UPDATE SET email = 'a';
----
ERROR 23505

INSERT INTO t (id) VALUES (2) ON CONFLICT (id) DO UPDATE SET a = a + 1;
----
ERROR 42702

INSERT INTO t (id) VALUES (2) ON CONFLICT DO UPDATE SET a = 1;
----
ERROR 42601

INSERT INTO t (id) VALUES (2) ON CONFLICT ON CONSTRAINT t_lower DO NOTHING;
----
ERROR 42704

INSERT INTO t (id) VALUES (2) ON CONFLICT (nope) DO NOTHING;
----
ERROR 42703

CREATE TABLE strict (a int, b int, n int, UNIQUE NULLS NOT DISTINCT (a, b)) USING spanner;
INSERT INTO strict VALUES (1, NULL, 0), (NULL, 1, 0);

INSERT INTO strict VALUES (1, NULL);
----
ERROR 23505

INSERT INTO strict VALUES (1, NULL) ON CONFLICT (a, b) DO UPDATE SET n = strict.n + 1 RETURNING *;
----
1 | NULL | 1
