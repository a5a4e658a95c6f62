-- Foreign keys, and their actions.

CREATE TABLE parent (id int PRIMARY KEY, code varchar(3) UNIQUE) USING spanner;
CREATE TABLE child (
  id int PRIMARY KEY,
  wide bigint REFERENCES parent ON DELETE CASCADE ON UPDATE CASCADE,
  narrow smallint DEFAULT 1 REFERENCES parent ON DELETE SET DEFAULT ON UPDATE CASCADE,
  code text REFERENCES parent (code) ON DELETE SET NULL
) USING spanner;
INSERT INTO parent VALUES (1, 'a'), (2, 'b'), (3, 'c'), (100000, NULL);
INSERT INTO child VALUES (1, 1, 2, 'b'), (2, 2, 3, 'c'), (3, NULL, 3, NULL);

-- A value that the parent's type cannot hold has no parent.
INSERT INTO child (id, wide) VALUES (4, 4294967297);
----
TODO

INSERT INTO child (id, code) VALUES (4, 'a    ');
----
TODO

UPDATE parent SET code = 'z' WHERE id = 2;
----
TODO

UPDATE parent SET id = 70000 WHERE id = 3;
----
TODO

UPDATE parent SET id = id + 10 WHERE id IN (2, 3);
SELECT * FROM child;
----
TODO

DELETE FROM parent WHERE id IN (12, 100000);
SELECT * FROM child;
----
TODO

DELETE FROM parent WHERE id = 1;
SELECT * FROM child;
----
TODO

-- The default has no parent any more.
DELETE FROM parent;
----
TODO

-- Keys are checked when the statement ends, so a row may come before its parent.
CREATE TABLE tree (id int PRIMARY KEY, up int REFERENCES tree ON DELETE CASCADE ON UPDATE CASCADE) USING spanner;
INSERT INTO tree VALUES (4, 3), (3, 2), (2, 1), (1, 4), (5, 5), (6, NULL);

UPDATE tree SET id = id * 10;
SELECT * FROM tree;
----
TODO

-- Keys that change places keep their own children.
-- @pitlane
UPDATE tree SET id = 110 - id WHERE id >= 50;
SELECT * FROM tree WHERE id >= 50;
----
TODO

DELETE FROM tree WHERE id = 20 RETURNING id;
----
TODO

SELECT count(*) FROM tree;
----
TODO

CREATE TABLE pairs (a int, b int, PRIMARY KEY (a, b)) USING spanner;
CREATE TABLE whole (x int, y int, FOREIGN KEY (y, x) REFERENCES pairs (b, a) MATCH FULL) USING spanner;
CREATE TABLE loose (x int, y int, FOREIGN KEY (x, y) REFERENCES pairs ON UPDATE RESTRICT) USING spanner;
INSERT INTO pairs VALUES (1, 2), (2, 2);
INSERT INTO whole VALUES (1, 2), (NULL, NULL);
INSERT INTO loose VALUES (9, NULL);

INSERT INTO whole VALUES (1, NULL);
----
TODO

INSERT INTO whole VALUES (2, 1);
----
TODO

-- NO ACTION lets another row take the key over, and RESTRICT does not.
UPDATE pairs SET a = a - 1;
----
TODO

INSERT INTO loose VALUES (0, 2);
UPDATE pairs SET a = a - 1 WHERE a = 0;
----
TODO

UPDATE pairs SET a = a;
----
TODO

DELETE FROM pairs;
----
TODO

-- @pitlane
CREATE TABLE events (id int REFERENCES parent) USING procella;
----
TODO
