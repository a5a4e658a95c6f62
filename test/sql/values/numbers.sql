-- Arithmetic on integers, numerics and floats. Columns keep it from being folded.

CREATE TABLE t (small smallint, i int, big bigint, money numeric(18,2), f float8, zero int);
INSERT INTO t VALUES (32767, -2147483648, 9223372036854775807, 9999999999999999.99, 1e308, 0);

SELECT small + small FROM t;
----
ERROR 22003

SELECT small + 1, i::bigint - 1, big + 1.0 FROM t;
----
32768 | -2147483649 | 9223372036854775808.0

SELECT -i FROM t;
----
ERROR 22003

SELECT abs(i) FROM t;
----
ERROR 22003

SELECT i / -1 FROM t;
----
ERROR 22003

SELECT i % -1, i % (zero - 1) FROM t;
----
0 | 0

SELECT big * 2 FROM t;
----
ERROR 22003

SELECT i + 1 < 0, big - 1 > 0 FROM t;
----
t | t

-- Neither operand needs more than 64 bits, and the results do.
SELECT money * money, money + money, money * 1000 FROM t;
----
99999999999999999800000000000000.0001 | 19999999999999999.98 | 9999999999999999990.00

-- A numeric holds 38 digits.
-- @pitlane
SELECT money * money * money FROM t;
----
ERROR 22003

SELECT (zero - 7) / 2, (zero - 7) % 2, (zero + 7.5) % -2, (zero + 7) / 2.0 FROM t;
----
-3 | -1 | 1.5 | 3.5

SELECT (zero + 1) / 3.0, (zero + 0.3) / 3 = 0.1, (zero + 1) / 30000000000.0 FROM t;
----
0.333333333333333 | t | 0.0000000000333333333333333

-- A tie rounds away from zero in a numeric, and to even in a float.
SELECT round(zero + 2.5), round(zero - 2.5), round(zero + 2.5::float8), round((zero + 46) / 80.0, 2) FROM t;
----
3 | -3 | 2 | 0.58

SELECT round(zero + 1250.5, -2), round(zero + 9.995, 2), round(1.25, zero + 1), floor(zero - 0.5), ceil(zero + 9.5) FROM t;
----
1300 | 10.00 | 1.3 | -1 | 10

SELECT 1 / zero FROM t;
----
ERROR 22012

SELECT 1 % zero FROM t;
----
ERROR 22012

SELECT 1.5 / zero FROM t;
----
ERROR 22012

SELECT f / zero FROM t;
----
ERROR 22012

SELECT NULL::int / zero, 'NaN'::float8 / zero FROM t;
----
NULL | NaN

SELECT f * 'Infinity', f - 'Infinity', f + 'NaN' FROM t;
----
Infinity | -Infinity | NaN

SELECT 1.7976931348623157e308::float8, 4.9406564584124654e-324::float8;
----
1.7976931348623157e+308 | 5e-324

SELECT sqrt(zero + 2.25), sqrt(zero + 16) FROM t;
----
1.5 | 4

SELECT sqrt(zero - 1) FROM t;
----
ERROR 2201F

-- @columns
SELECT small * small AS a, small + 1 AS b, 2147483648 AS c, i / 2.0 AS d, i * 1::real AS e, round(i) AS f FROM t;
----
ERROR 22003

CREATE TABLE ratios (a int, b int, s text);
INSERT INTO ratios VALUES (6, 3, '12'), (1, 0, 'none'), (1, 2, '3');

-- A guard keeps the failing row from what it guards.
SELECT CASE WHEN b <> 0 THEN a / b END, CASE WHEN b <> 0 THEN a / b + 1 END FROM ratios;
----
0 | 1
2 | 3
NULL | NULL

SELECT a FROM ratios WHERE b <> 0 AND a / b > 1;
----
6

SELECT a FROM ratios WHERE b = 0 OR a / b > 1;
----
1
6

SELECT b <> 0 AND a / b > 1 FROM ratios;
----
f
f
t

SELECT a FROM ratios WHERE s NOT LIKE 'n%' AND s::int > 5;
----
6

SELECT q FROM (SELECT a / b AS q FROM ratios WHERE b <> 0) s WHERE q > 1;
----
2

SELECT a / nullif(b, 0), coalesce(a, a / b) FROM ratios;
----
0 | 1
2 | 6
NULL | 1

SELECT CASE WHEN true THEN 1 ELSE 1 / 0 END;
----
1

-- NULLIF makes a numeric of an integer that it compares with one.
SELECT nullif(a, 2.5) / 4, nullif(a, 2::bigint) / 4, nullif(a, 1::real) / 4 FROM ratios;
----
0.25 | 0 | NULL
0.25 | 0 | NULL
1.5 | 1 | 1.5

-- An exact number keeps its digits beside a quotient, or fails the query.
SELECT coalesce(a, b / 4) FROM (VALUES (123456789012345000, 1.0), (NULL, 1.0)) v (a, b)
----
123456789012345000
0.25

-- @pitlane
SELECT 1234567890123456789 UNION ALL SELECT 1 / 4.0
----
ERROR 22003

-- A float that overflows is an error, wherever in a formula it does. Infinity itself is a value.
CREATE TABLE floats (f float8, r float4);
INSERT INTO floats VALUES (1e308, 3e38), ('Infinity', 'NaN'), (NULL, NULL);

SELECT f * 0.5 + 1, 1 / f, r * 1::float4 FROM floats;
----
5e+307 | 1e-308 | 3e+38
Infinity | 0 | NaN
NULL | NULL | NULL

SELECT f * 10 - f FROM floats;
----
ERROR 22003

SELECT 1 / (f + f) FROM floats;
----
ERROR 22003

SELECT r + r FROM floats;
----
ERROR 22003
