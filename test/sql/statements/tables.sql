-- CREATE TABLE, CREATE TABLE AS and DROP TABLE.

CREATE TABLE t (id int, "Name" text NOT NULL, price numeric(5,2), tags varchar(3)[]);
----
CREATE

-- @columns
SELECT * FROM t;
----
id integer
Name text
price numeric
tags character varying[]

CREATE TABLE t (x int);
----
ERROR 42P07

CREATE TABLE IF NOT EXISTS t (x int);

INSERT INTO t VALUES (1, 'a', 1.5, '{x}'), (2, 'b', 2.25, NULL);

CREATE TABLE copied (key) AS SELECT id, price, price * 2 AS twice, 'text' AS word, 0.5 AS half FROM t;
----
SELECT 2

-- A computed column is not held to the digits that its first values needed.
INSERT INTO copied VALUES (3, 1, 123456789.5, 'longer text', 1000.5);

SELECT * FROM copied;
----
1 | 1.50 | 3.00 | text | 0.5
2 | 2.25 | 4.50 | text | 0.5
3 | 1.00 | 123456789.50 | longer text | 1000.5

INSERT INTO copied (price) VALUES (1000);
----
ERROR 22003

CREATE TABLE bare AS SELECT * FROM t WITH NO DATA;

SELECT count(*) FROM bare;
----
0

CREATE TABLE IF NOT EXISTS bare AS SELECT * FROM t;

SELECT count(*) FROM bare;
----
0

-- A query that fails leaves no table.
CREATE TABLE failed AS SELECT 1 / (id - 2) FROM t;
----
ERROR 22012

SELECT * FROM failed;
----
ERROR 42P01

-- One missing table, and none is dropped.
DROP TABLE copied, missing;
----
ERROR 42P01

DROP TABLE IF EXISTS copied, missing, copied;
----
DROP

-- A new table has none of the rows of an old one with its name.
DROP TABLE t;
CREATE TABLE t (id int);

SELECT * FROM t;
----

CREATE TABLE bad (a int, a int);
----
ERROR 42701

CREATE TABLE bad AS SELECT 1 AS a, 2 AS a;
----
ERROR 42701

CREATE TABLE bad (a int PRIMARY KEY, b int PRIMARY KEY);
----
ERROR 42P16

CREATE TABLE bad (a int, PRIMARY KEY (b));
----
ERROR 42703

CREATE TABLE bad (a int NULL NOT NULL);
----
ERROR 42601

CREATE TABLE nowhere.bad (a int);
----
ERROR 3F000
