-- A correlated subquery is computed for the rows that reach it, and for each by its own values.

CREATE TABLE parents (id int, xs int[], term interval);
CREATE TABLE children (parent int, n int);
INSERT INTO parents VALUES (1, '{1}', '1 mon'), (3, '{0}', '30 days');
INSERT INTO children VALUES (1, 1), (2, 0), (3, 5);

-- The child whose n is zero has no parent.
SELECT id, ARRAY(SELECT 10 / n FROM children WHERE parent = id),
  (SELECT sum(10 / n) FROM children WHERE parent = id),
  10 IN (SELECT 10 / n FROM children WHERE parent = id)
FROM parents;
----
1 | {10} | 10 | t
3 | {2} | 2 | f

SELECT id, q FROM parents, LATERAL (SELECT 10 / n AS q FROM children WHERE parent = id) c;
----
1 | 10
3 | 2

-- A condition keeps the second parent from each of these.
SELECT id, CASE WHEN xs[1] <> 0 THEN ARRAY(SELECT 6 / x FROM unnest(xs) x) END,
  CASE id + 1 WHEN 4 THEN 0 ELSE (SELECT 10 / count(*) FROM children WHERE parent = id AND n = 1) END,
  coalesce(nullif(id, 1), (SELECT 4 / (id - 3) FROM children WHERE parent = id)),
  CASE WHEN id <> 3 THEN CASE WHEN 6 / (id - 3) < 0 THEN
    (SELECT 6 / (id - 3) + n FROM children ORDER BY n DESC LIMIT 1) END END
FROM parents;
----
1 | {6} | 10 | -2 | 2
3 | NULL | 0 | 3 | NULL

SELECT CASE WHEN id = 3 THEN (SELECT sum(6 / x) FROM unnest(xs) x) END FROM parents;
----
ERROR 22012

-- The two terms are equal, but end on different days.
SELECT (SELECT count(*) FROM children WHERE date '2023-02-01' + term > date '2023-02-28' + n), q::date
FROM (SELECT term FROM parents) p,
  LATERAL (SELECT max(date '2023-02-01' + n + term) AS q FROM children) c;
----
1 | 2023-03-06
2 | 2023-03-08

-- So are the two zeros, which lie on different sides of the axis.
SELECT id, (SELECT max(round(atan2(z, -n)::numeric, 2)) FROM children WHERE n > 0)
FROM (SELECT id, (id - 2) * 0::float8 AS z FROM parents) p;
----
1 | -3.14
3 | 3.14
