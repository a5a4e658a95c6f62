-- A request is one transaction: it sees its own writes, and commits all of them or none.

CREATE TABLE accounts (id int PRIMARY KEY, balance int) USING spanner;
CREATE TABLE log (id int, amount int) USING procella;
INSERT INTO accounts VALUES (1, 100), (2, 50);

UPDATE accounts SET balance = balance - 30 WHERE id = 1;
DELETE FROM accounts WHERE id = 2;
INSERT INTO accounts VALUES (2, 0), (3, 30);
INSERT INTO log SELECT id, balance FROM accounts;
SELECT id, balance, amount FROM accounts JOIN log USING (id);
----
1 | 70 | 70
2 | 0 | 0
3 | 30 | 30

DELETE FROM accounts;
INSERT INTO log VALUES (9, 9);
CREATE TABLE extra (n int);
DROP TABLE log;
SELECT 1 / 0;
----
ERROR 22012

SELECT (SELECT sum(balance) FROM accounts), (SELECT sum(amount) FROM log);
----
100 | 100

SELECT * FROM extra;
----
ERROR 42P01

-- A query whose rows nobody sees still runs.
SELECT 1 / balance FROM accounts;
DELETE FROM accounts;
----
ERROR 22012

DROP TABLE log;
CREATE TABLE log (note text);
INSERT INTO log VALUES ('new');
SELECT * FROM log;
----
new
