-- Text functions and patterns.

CREATE TABLE t (s text, n int);
INSERT INTO t VALUES ('héllo', -1), ('50%_\', 2), ('', 0), (NULL, 1);

SELECT length(s), s || n, repeat(s, n), replace(s, 'l', 'LL'), replace(s, '', 'x') FROM t;
----
0 | 0 | (empty) | (empty) | (empty)
5 | 50%_\2 | 50%_\50%_\ | 50%_\ | 50%_\
5 | héllo-1 | (empty) | héLLLLo | héllo
NULL | NULL | NULL | NULL | NULL

-- A start before the first character uses up the length.
SELECT substr(s, n), substr(s, n, 3), substring(s FROM 2 FOR 2) FROM t;
----
(empty) | (empty) | (empty)
0%_\ | 0%_ | 0%
NULL | NULL | NULL
héllo | h | él

SELECT substr(s, 1, n) FROM t;
----
ERROR 22011

-- A backslash escapes, and an underscore is one character however many bytes.
SELECT s LIKE 'h_llo', s LIKE '%\%%', s LIKE '%\\', s ILIKE 'H%O', s NOT LIKE '_%' FROM t;
----
NULL | NULL | NULL | NULL | NULL
f | f | f | f | t
f | t | t | f | f
t | f | f | t | f

SELECT s LIKE 'h\' FROM t;
----
ERROR 22025

SELECT btrim(s, 'ho'), ltrim(s, '05'), length(trim(E'\t' || s || ' ')) FROM t;
----
(empty) | (empty) | 1
50%_\ | %_\ | 6
NULL | NULL | NULL
éll | héllo | 6

SELECT upper('abc'), lower('ABC'), md5('a'), true || 'x', 1.50 || 'x';
----
ABC | abc | 0cc175b9c0f1b6a831c399e269772661 | truex | 1.50x

SELECT greatest(s, 'a'), least(s, NULL), nullif(s, '') FROM t;
----
a | (empty) | NULL
a | 50%_\ | 50%_\
a | NULL | NULL
héllo | héllo | héllo

SELECT 'a'::char(3) = 'a  ', 'a'::varchar(3) = 'a  ', length('a  '::char(3));
----
t | f | 1

-- Quotes and the printer's own placeholders are only text.
SELECT replace(s, 'é', $$'$1 $? $& "$$) AS "a""b" FROM t WHERE n = -1;
----
h'$1 $? $& "llo

-- Neither side here is text, so they are not joined as text.
SELECT '\x01'::bytea || '\x02', '\x01'::bytea || '\x02'::bytea;
----
\x0102 | \x0102

SELECT repeat(s, 2000000000) FROM t;
----
ERROR 54000

-- The least integer has no opposite, so `right` drops nothing.
SELECT right(s, -2147483648), right(s, n - 2147483647), right(s, n - 2147483646),
  left(s, -2147483648) FROM t WHERE n = -1;
----
héllo | héllo | (empty) | (empty)

SELECT overlay(s PLACING 'ab' FROM 2147483646) FROM t;
----
ERROR 22003

SELECT overlay('\x01'::bytea PLACING '\x02' FROM 1 FOR 2147483647);
----
ERROR 22003
