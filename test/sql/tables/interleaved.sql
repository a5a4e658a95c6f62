-- Interleaved tables: what a parent and its children require of each other.
-- @pitlane

CREATE TABLE users (id int PRIMARY KEY, name text) USING spanner;
CREATE TABLE albums (user_id int, title text, year int, PRIMARY KEY (user_id, title))
  USING spanner WITH (interleave_in = 'users');
CREATE TABLE songs (user_id int, title text, n int, PRIMARY KEY (user_id, title, n))
  USING spanner WITH (interleave_in = 'public.albums');
CREATE TABLE profiles (id int PRIMARY KEY, bio text) USING spanner WITH (interleave_in = users);
INSERT INTO users SELECT i, 'u' || i FROM generate_series(1, 40) i;
INSERT INTO albums SELECT id, 't' || i, 2000 + i FROM users, generate_series(1, 5) i;
INSERT INTO songs SELECT user_id, title, i FROM albums, generate_series(1, 4) i;
INSERT INTO profiles SELECT id, 'bio' FROM users WHERE id % 2 = 0;
CREATE VIEW counts AS SELECT (SELECT count(*) FROM users) AS users, (SELECT count(*) FROM albums) AS albums,
  (SELECT count(*) FROM songs) AS songs, (SELECT count(*) FROM profiles) AS profiles;

CREATE MATERIALIZED VIEW years AS SELECT year, count(*) AS n FROM albums GROUP BY year;

INSERT INTO songs VALUES (1, 'none', 1);
----
ERROR 23503

UPDATE albums SET user_id = 99 WHERE user_id = 1;
----
ERROR 23503

-- A key that does not extend the parent's.
CREATE TABLE bad (id bigint PRIMARY KEY) USING spanner WITH (interleave_in = 'users');
----
ERROR 42P16

CREATE TABLE bad (id int PRIMARY KEY) USING spanner WITH (interleave_in = 'albums');
----
ERROR 42P16

CREATE TABLE bad (id int) USING spanner WITH (interleave_in = 'users');
----
ERROR 42P16

CREATE TABLE bad (id int PRIMARY KEY) USING spanner WITH (interleave_in = 'bad');
----
ERROR 42P16

CREATE TABLE bad (id int PRIMARY KEY) USING spanner WITH (interleave_in = 'nowhere');
----
ERROR 42P01

CREATE TABLE bad (id int PRIMARY KEY, n int) USING mesa WITH (interleave_in = 'users');
----
ERROR 0A000

-- A family goes, or moves, with its parent. A view over one table sees none of the others' rows.
DELETE FROM users WHERE id <= 10;
UPDATE users SET id = id + 1;
UPDATE albums SET year = 1999 WHERE user_id = 41;
SELECT *, (SELECT min(user_id) FROM songs), (SELECT max(id) FROM profiles) FROM counts;
----
30 | 150 | 600 | 15 | 12 | 41

SELECT * FROM years WHERE year < 2002 ORDER BY 1;
----
1999 | 5
2001 | 29

-- @scanned
SELECT count(*) FROM users;
----
30
scanned 30

SELECT count(*), count(bio) FROM users u JOIN songs s ON s.user_id = u.id LEFT JOIN profiles p ON p.id = u.id;
----
600 | 300

SET execution_mode = distributed;

EXPLAIN SELECT name, year, n FROM users u JOIN albums a ON a.user_id = u.id JOIN songs s USING (user_id, title);
----
Fragment 0: 2 tasks
  Project name, year, n
    Join inner (co-partitioned) on user_id = user_id AND title = title
      Scan spanner songs (user_id, title, n); shared by ranges of user_id
      Join inner (co-partitioned) on user_id = id
        Scan spanner albums (user_id, title, year); shared by ranges of user_id
        Scan spanner users (id, name); shared by ranges of id

RESET execution_mode;

ALTER TABLE users ALTER name TYPE varchar(9);
----
ERROR 0A000

ALTER TABLE songs DROP CONSTRAINT songs_user_id_title_fkey;
----
ERROR 0A000

ALTER TABLE users DROP CONSTRAINT users_pkey CASCADE;
----
ERROR 0A000

ALTER TABLE songs DROP COLUMN n;
----
ERROR 42P16

ALTER TABLE songs ALTER user_id TYPE bigint;
----
ERROR 42P16

ALTER TABLE songs SET (interleave_in = 'users');
----
ERROR 0A000

-- A table with no children can be rewritten where it is.
ALTER TABLE songs ALTER n TYPE bigint USING -n;
SELECT * FROM songs ORDER BY user_id DESC, title DESC, n DESC LIMIT 1;
----
41 | t5 | -1

TRUNCATE users;
----
ERROR 0A000

TRUNCATE albums CASCADE;
INSERT INTO albums VALUES (12, 'new', 1);
INSERT INTO songs VALUES (12, 'new', 1);
TABLE counts;
----
30 | 1 | 1 | 15

TRUNCATE songs, profiles, albums, users;
INSERT INTO users VALUES (12, 'again'), (13, 'too');
INSERT INTO albums VALUES (13, 'only', 1);
INSERT INTO songs VALUES (13, 'only', 1);
TABLE counts;
----
2 | 1 | 1 | 0

TABLE years;
----
1 | 1

DROP VIEW counts;
DROP MATERIALIZED VIEW years;

DROP TABLE albums;
----
ERROR 2BP01

DROP TABLE albums CASCADE;
SELECT id, to_regclass('songs') FROM users;
----
12 | NULL
13 | NULL

DROP TABLE users, profiles;
