-- Every form of join, with unmatched rows and NULL keys on both sides.

CREATE TABLE users (id int, name text);
CREATE TABLE albums (user_id bigint, id int, title text);
INSERT INTO users VALUES (1, 'ann'), (2, 'bob'), (3, 'cy'), (NULL, 'nobody');
INSERT INTO albums VALUES (1, 1, 'Blue'), (1, 2, 'Red');
INSERT INTO albums VALUES (2, 3, 'Red'), (9, 4, 'Lost'), (NULL, 5, 'Orphan');

-- NULL keys match nothing.
SELECT name, title FROM users u JOIN albums a ON a.user_id = u.id;
----
ann | Blue
ann | Red
bob | Red

SELECT name, title FROM users u JOIN albums a ON a.user_id IS NOT DISTINCT FROM u.id;
----
ann | Blue
ann | Red
bob | Red
nobody | Orphan

-- A filter in ON keeps the unmatched row; the same filter in WHERE drops it.
SELECT name, title FROM users u LEFT JOIN albums a ON a.user_id = u.id AND title = 'Blue';
----
ann | Blue
bob | NULL
cy | NULL
nobody | NULL

SELECT name, title FROM users u LEFT JOIN albums a ON a.user_id = u.id WHERE title = 'Blue';
----
ann | Blue

-- A condition on the kept side pads its rows, and drops none.
SELECT name, title FROM users u LEFT JOIN albums a ON a.user_id = u.id AND name = 'bob';
----
ann | NULL
bob | Red
cy | NULL
nobody | NULL

SELECT * FROM users u RIGHT JOIN albums a ON a.user_id = u.id;
----
1 | ann | 1 | 1 | Blue
1 | ann | 1 | 2 | Red
2 | bob | 2 | 3 | Red
NULL | NULL | 9 | 4 | Lost
NULL | NULL | NULL | 5 | Orphan

-- No task may pad a row that another task matches.
SELECT name, title FROM users u FULL JOIN albums a ON a.user_id = u.id AND title <> 'Red';
----
NULL | Lost
NULL | Orphan
NULL | Red
NULL | Red
ann | Blue
bob | NULL
cy | NULL
nobody | NULL

-- A constant from the padded side is NULL where it is padded.
SELECT name, one, known FROM users u
LEFT JOIN (SELECT user_id, 1 AS one, coalesce(title, '?') AS known FROM albums WHERE id > 2) a
  ON a.user_id = u.id;
----
ann | NULL | NULL
bob | 1 | Red
cy | NULL | NULL
nobody | NULL | NULL

SELECT name, title FROM users LEFT JOIN albums ON false WHERE users.id < 3;
----
ann | NULL
bob | NULL

SELECT name, title FROM users u JOIN albums a ON a.user_id > u.id + 6;
----
ann | Lost
bob | Lost

SELECT count(*) FROM users, albums CROSS JOIN users again;
----
80

-- USING shows its column once, first, and from whichever side has it.
SELECT * FROM users FULL JOIN albums USING (id);
----
1 | ann | 1 | Blue
2 | bob | 1 | Red
3 | cy | 2 | Red
4 | NULL | 9 | Lost
5 | NULL | NULL | Orphan
NULL | nobody | NULL | NULL

SELECT id, users.id FROM users RIGHT JOIN albums USING (id) WHERE id > 2;
----
3 | 3
4 | NULL
5 | NULL

SELECT * FROM users NATURAL JOIN albums;
----
1 | ann | 1 | Blue
2 | bob | 1 | Red
3 | cy | 2 | Red

-- Parentheses decide what is padded.
SELECT u.name, title, o.name FROM users u
LEFT JOIN (albums a JOIN users o ON o.id = a.id) ON a.user_id = u.id;
----
ann | Blue | ann
ann | Red | bob
bob | Red | cy
cy | NULL | NULL
nobody | NULL | NULL

SELECT j.name, j.title FROM (users JOIN albums USING (id)) j WHERE j.id = 2;
----
bob | Red

SELECT name, title FROM users u
LEFT JOIN albums a ON a.user_id = u.id AND a.id IN (SELECT max(id) FROM albums GROUP BY user_id);
----
ann | Red
bob | Red
cy | NULL
nobody | NULL

SELECT name, title FROM users u
JOIN albums a ON a.id = (SELECT min(id) FROM albums b WHERE b.user_id = u.id);
----
ann | Blue
bob | Red

SELECT * FROM users, users;
----
ERROR 42712

-- ON sees only the two sides of its join.
SELECT * FROM users u, albums a JOIN users o ON o.id = u.id;
----
ERROR 42P01

-- The column that a full join merges is grouped when both of its sides are.
SELECT id, (SELECT id + 1) FROM users u FULL JOIN albums a USING (id) WHERE id > 3 GROUP BY u.id, a.id;
----
4 | 5
5 | 6

-- It is an expression, and so as a key it is hidden from a subquery.
SELECT (SELECT id) FROM users FULL JOIN albums USING (id) GROUP BY id;
----
ERROR 42803
