-- Joins of a few rows to a table by its key, which the fast path runs.

CREATE TABLE owners (id bigint PRIMARY KEY, name text, boss bigint) USING spanner;
CREATE TABLE prices (shop varchar(5), amount numeric(6,2), label text, PRIMARY KEY (shop, amount)) USING spanner;
CREATE TABLE marks (at float8 PRIMARY KEY, label text) USING spanner;
CREATE TABLE pets (id int PRIMARY KEY, owner bigint, age int, shop text, paid numeric(8,3), at float8) USING spanner;
INSERT INTO owners VALUES (1, 'ann', NULL), (2, 'bob', 1), (9007199254740992, 'even', 2), (9007199254740993, 'odd', 7);
INSERT INTO prices VALUES ('a', 1.5, 'low'), ('a', 15, 'high'), ('b', 1.5, 'other');
INSERT INTO marks VALUES (0, 'zero'), ('NaN', 'nan'), ('Infinity', 'far');
INSERT INTO pets VALUES (1, 1, 2, 'a', 1.5, '-0'), (2, 1, 0, 'a', 1.501, 0), (3, NULL, 1, NULL, 1.5, 'NaN'),
  (4, 9007199254740993, 2, 'b', 1.5, 'NaN'), (5, 8, NULL, 'a', 15, 'Infinity'), (6, 2, 1, 'a', 1.5, NULL)

SELECT p.id, o.name FROM pets p JOIN owners o ON o.id = p.owner WHERE p.id > 0 ORDER BY 1
----
1 | ann
2 | ann
4 | odd
6 | bob

SELECT o.name, p.id FROM owners o, pets p WHERE o.id = p.owner AND p.id < 5 AND o.name <> 'odd' ORDER BY 2
----
ann | 1
ann | 2

-- A row that fails the rest of ON is as good as absent.
SELECT p.id, o.name FROM pets p LEFT JOIN owners o ON o.id = p.owner AND p.age > 0 AND o.name <> 'bob' WHERE p.id > 0 ORDER BY 1
----
1 | ann
2 | NULL
3 | NULL
4 | odd
5 | NULL
6 | NULL

SELECT p.id, o.name, b.name FROM pets p JOIN owners o ON o.id = p.owner LEFT JOIN owners b ON b.id = o.boss WHERE p.id > 1 ORDER BY 1
----
2 | ann | NULL
4 | odd | NULL
6 | bob | ann

SELECT id FROM pets p WHERE id > 0 AND EXISTS (SELECT FROM owners o WHERE o.id = p.owner) ORDER BY 1
----
1
2
4
6

SELECT id FROM pets p WHERE id > 0 AND NOT EXISTS (SELECT FROM owners o WHERE o.id = p.owner) ORDER BY 1
----
3
5

SELECT id FROM pets WHERE id > 0 AND owner NOT IN (SELECT id FROM owners) ORDER BY 1
----
5

-- The two sides of a key may differ in type.
SELECT p.id, o.name FROM pets p JOIN owners o ON o.id = p.age WHERE p.id > 0 ORDER BY 1
----
1 | bob
3 | ann
4 | bob
6 | ann

SELECT p.id, label FROM pets p LEFT JOIN prices c ON c.shop = p.shop AND c.amount = p.paid WHERE p.id > 0 ORDER BY 1
----
1 | low
2 | NULL
3 | NULL
4 | other
5 | high
6 | low

SELECT p.id, label FROM pets p LEFT JOIN prices c ON c.shop = p.shop AND c.amount = 1.5 WHERE p.id > 0 ORDER BY 1
----
1 | low
2 | low
3 | NULL
4 | other
5 | low
6 | low

SELECT p.id, label FROM pets p JOIN marks m ON m.at = p.at WHERE p.id > 0 ORDER BY 1
----
1 | zero
2 | zero
3 | nan
4 | nan
5 | far

SELECT p.id, o.name FROM pets p JOIN owners o ON o.id = p.owner WHERE p.id = 99
----

DELETE FROM pets p WHERE id > 0 AND NOT EXISTS (SELECT FROM owners o WHERE o.id = p.owner)
----
DELETE 2

SELECT id FROM pets ORDER BY 1
----
1
2
4
6
