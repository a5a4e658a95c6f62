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
ERROR 23503

INSERT INTO child (id, code) VALUES (4, 'a    ');
----
ERROR 23503

UPDATE parent SET code = 'z' WHERE id = 2;
----
ERROR 23503

UPDATE parent SET id = 70000 WHERE id = 3;
----
ERROR 22003

UPDATE parent SET id = id + 10 WHERE id IN (2, 3);
SELECT * FROM child;
----
1 | 1 | 12 | b
2 | 12 | 13 | c
3 | NULL | 13 | NULL

DELETE FROM parent WHERE id IN (12, 100000);
SELECT * FROM child;
----
1 | 1 | 1 | NULL
3 | NULL | 13 | NULL

DELETE FROM parent WHERE id = 1;
SELECT * FROM child;
----
3 | NULL | 13 | NULL

-- The default has no parent any more.
DELETE FROM parent;
----
ERROR 23503

-- Keys are checked when the statement ends, so a row may come before its parent.
CREATE TABLE tree (id int PRIMARY KEY, up int REFERENCES tree ON DELETE CASCADE ON UPDATE CASCADE) USING spanner;
INSERT INTO tree VALUES (4, 3), (3, 2), (2, 1), (1, 4), (5, 5), (6, NULL);

UPDATE tree SET id = id * 10;
SELECT * FROM tree;
----
10 | 40
20 | 10
30 | 20
40 | 30
50 | 50
60 | NULL

-- Keys that change places keep their own children.
-- @pitlane
UPDATE tree SET id = 110 - id WHERE id >= 50;
SELECT * FROM tree WHERE id >= 50;
----
50 | NULL
60 | 60

DELETE FROM tree WHERE id = 20 RETURNING id;
----
20

SELECT count(*) FROM tree;
----
2

CREATE TABLE pairs (a int, b int, PRIMARY KEY (a, b)) USING spanner;
CREATE TABLE whole (x int, y int, FOREIGN KEY (y, x) REFERENCES pairs (b, a) MATCH FULL) USING spanner;
CREATE TABLE loose (x int, y int, FOREIGN KEY (x, y) REFERENCES pairs ON UPDATE RESTRICT) USING spanner;
INSERT INTO pairs VALUES (1, 2), (2, 2);
INSERT INTO whole VALUES (1, 2), (NULL, NULL);
INSERT INTO loose VALUES (9, NULL);

INSERT INTO whole VALUES (1, NULL);
----
ERROR 23503

INSERT INTO whole VALUES (2, 1);
----
ERROR 23503

-- NO ACTION lets another row take the key over, and RESTRICT does not.
UPDATE pairs SET a = a - 1;
----
UPDATE 2

INSERT INTO loose VALUES (0, 2);
UPDATE pairs SET a = a - 1 WHERE a = 0;
----
ERROR 23503

UPDATE pairs SET a = a;
----
UPDATE 2

DELETE FROM pairs;
----
ERROR 23503

-- One row's key moves twice, a column at a time, and its child follows both times.
CREATE TABLE nodes (id int PRIMARY KEY) USING spanner;
CREATE TABLE edges (
  a int REFERENCES nodes ON UPDATE CASCADE,
  b int REFERENCES nodes ON UPDATE CASCADE,
  PRIMARY KEY (a, b)
) USING spanner;
CREATE TABLE labels (a int, b int, FOREIGN KEY (a, b) REFERENCES edges ON UPDATE CASCADE) USING spanner;
INSERT INTO nodes VALUES (1), (2);
INSERT INTO edges VALUES (1, 1), (2, 1);
INSERT INTO labels SELECT * FROM edges;
UPDATE nodes SET id = id * 10;
SELECT * FROM labels;
----
10 | 10
20 | 10

-- Keys that would change places for ever.
-- @pitlane
CREATE TABLE mirror (id int PRIMARY KEY REFERENCES mirror ON UPDATE CASCADE) USING spanner;
INSERT INTO mirror VALUES (1), (2);
UPDATE mirror SET id = 3 - id;
----
ERROR 54001

-- @pitlane
CREATE TABLE events (id int REFERENCES parent) USING procella;
----
ERROR 0A000
