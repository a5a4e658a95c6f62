-- ORDER BY, LIMIT and OFFSET.

CREATE TABLE t (n int, s text);

INSERT INTO t VALUES (3, 'a'), (NULL, 'B'), (1, 'é');

INSERT INTO t VALUES (2, NULL), (5, 'Z'), (4, '');

-- NULL is the largest value.
SELECT n FROM t ORDER BY n DESC;
----
NULL
5
4
3
2
1

SELECT n FROM t ORDER BY n NULLS FIRST LIMIT 2;
----
NULL
1

-- Text sorts by code point.
SELECT s FROM t ORDER BY 1;
----
(empty)
B
Z
a
é
NULL

SELECT s FROM t ORDER BY n % 2 DESC NULLS LAST, -n LIMIT 3;
----
Z
a
é

-- The offset is skipped once, not by each task.
SELECT n FROM t ORDER BY n LIMIT 2 OFFSET 2;
----
3
4

SELECT n FROM t ORDER BY n LIMIT NULL OFFSET 4;
----
5
NULL

SELECT n FROM t ORDER BY n FETCH FIRST 1 + 1 ROWS ONLY;
----
ERROR 42601

SELECT n FROM t LIMIT 0;
----

SELECT count(*) FROM (SELECT * FROM t LIMIT 4) s;
----
4

SELECT * FROM (SELECT n FROM t ORDER BY n LIMIT 4) s ORDER BY n DESC LIMIT 2 OFFSET 1;
----
3
2

SELECT n FROM t ORDER BY n LIMIT 9223372036854775807 OFFSET 5;
----
NULL

-- The row that would divide by zero is past the limit.
SELECT 10 / (5 - n) FROM (SELECT n FROM t ORDER BY n LIMIT 2) s;
----
2
3

SELECT 7 AS k, n FROM t ORDER BY k, n LIMIT 1;
----
7 | 1

SELECT DISTINCT n % 2 FROM t ORDER BY n % 2;
----
0
1
NULL

SELECT DISTINCT s FROM t ORDER BY n;
----
ERROR 42P10

SELECT n FROM t ORDER BY 2;
----
ERROR 42P10

SELECT n AS x, s AS x FROM t ORDER BY x;
----
ERROR 42702

SELECT n FROM t LIMIT -1;
----
ERROR 2201W

SELECT n FROM t OFFSET -1;
----
ERROR 2201X

-- The keys that a join finds on one side must not filter the other before its limit.
CREATE TABLE many AS SELECT i AS x, i * 7 % 1000 AS y FROM generate_series(0, 999) i;
CREATE TABLE one AS SELECT 500 AS x;

SELECT count(*) FROM (SELECT * FROM many ORDER BY y LIMIT 100) top JOIN one USING (x);
----
0

SELECT count(*) FROM (SELECT * FROM many ORDER BY y OFFSET 2) rest JOIN one USING (x);
----
1

SELECT count(*) FROM one WHERE x IN (SELECT x FROM many ORDER BY y LIMIT 100);
----
0
