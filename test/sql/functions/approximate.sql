-- The approximate aggregates give the same answers under every plan.
-- @pitlane

CREATE TABLE hits (page text, visitor int, ms float8, tag text);

INSERT INTO hits VALUES ('a', 1, 12.345, 'x'), ('a', 1, 20.55555, 'y'), ('a', 2, 31.41592, 'y'), ('b', 3, -7, 'z'),
  ('a', NULL, 98765.4321, NULL), ('b', 1, -1234.5, 'x'), ('b', 4, 0, 'w'), ('c', NULL, NULL, NULL), (NULL, 5, 1, 'x');

-- NULLs are passed over, but their group stays. The ends are exact, and ties go to the smaller value.
SELECT page, approx_count_distinct(visitor), approx_quantile(ms, ARRAY[0, 0.5, NULL, 1]), approx_top_k(tag, 2), array_agg(visitor ORDER BY visitor)
FROM hits GROUP BY page ORDER BY page;
----
a | 2 | {12.345,20.6,NULL,98765.4321} | {y,x} | {1,1,2,NULL}
b | 3 | {-1234.5,-7,NULL,0} | {w,x} | {1,3,4}
c | 0 | NULL | NULL | {NULL}
NULL | 1 | {1,1,NULL,1} | {x} | {5}

SELECT approx_count_distinct(visitor) FILTER (WHERE ms > 0), approx_percentile(ms, 0.5) FILTER (WHERE ms > 10),
  approx_top_k(tag, 1) FILTER (WHERE page = 'a'), approx_top_k(visitor, 1)
FROM (SELECT * FROM hits LIMIT 100) h;
----
3 | 20.6 | {y} | {1}

SELECT approx_count_distinct(visitor), approx_quantile(ms, 0.5), approx_top_k(tag, 3) FROM hits WHERE ms = 5;
----
0 | NULL | NULL

SELECT page, approx_count_distinct(tag) FROM hits WHERE page < 'c' GROUP BY ROLLUP (page) ORDER BY page;
----
a | 2
b | 3
NULL | 4

SELECT approx_count_distinct(visitor) OVER w, approx_quantile(ms, 0.5) OVER w,
  (SELECT approx_top_k(tag, 1)::text || count(*) FROM hits i WHERE i.visitor = h.visitor)
FROM hits h WHERE page = 'a' WINDOW w AS (ORDER BY ms) ORDER BY ms;
----
1 | 12.345 | {x}3
1 | 12.345 | {x}3
2 | 20.6 | {y}1
2 | 20.6 | NULL

-- Equal values count once. The kernel's own hash would confuse the wide 0 and -1.
SELECT approx_count_distinct(f), approx_count_distinct(ARRAY[f]), approx_count_distinct(i), approx_count_distinct(j), approx_count_distinct(n),
  approx_top_k(f, 1), approx_top_k(j, 1), approx_quantile(i, ARRAY[0.5, 1])
FROM (VALUES ('-0'::float8, interval '1 day', jsonb '1.0', 0::numeric(30, 0)), (0, '24 hours', '1', -1), ('NaN', '2 days -24 hours', '"a"', 0),
  ('-NaN', '1 month', '1.00', 0)) v (f, i, j, n);
----
2 | 2 | 2 | 2 | 2 | {0} | {1} | {"1 day","30 days"}

-- As text, 10 would come first.
SELECT approx_top_k(j, 2) FROM (VALUES (jsonb '10'), ('9'), ('11')) v (j);
----
{9,10}

-- NaN sorts last.
SELECT approx_quantile(x, ARRAY[0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])
FROM unnest('{-Infinity,-Infinity,-1e-310,1.2345e-290,999.6,1.797e308,Infinity,Infinity,NaN,NaN}'::float8[]) x;
----
{-Infinity,0,1.23e-290,1000,1.7976931348623157e+308,Infinity,Infinity,NaN}

SELECT approx_quantile(ms, 1.5) FROM hits;
----
ERROR 22003

SELECT approx_quantile(now(), 0.5) FROM hits;
----
ERROR 42883

SELECT approx_count_distinct(DISTINCT tag) FROM hits;
----
ERROR 0A000

SELECT approx_count_distinct(to_json(tag)) FROM hits;
----
ERROR 42883

SELECT approx_top_k(tag, visitor) FROM hits;
----
ERROR 22023

SELECT approx_top_k(tag, 1) OVER () FROM hits;
----
ERROR 0A000

SET execution_mode = distributed;

-- Tasks send sketches.
EXPLAIN SELECT page, approx_count_distinct(visitor), approx_quantile(ms, 0.9) FROM hits GROUP BY page;
----
Fragment 0: 1 task
  Project page, distinct_estimate(coupon_count(:distinct_sketch)), quantile(0.9, :quantile_sketch, min, max)
    Aggregate final distinct_sketch(:distinct_sketch), quantile_sketch(:quantile_sketch), min(min), max(max) by page
      Receive gather from fragment 1
Fragment 1: 2 tasks
  Aggregate partial distinct_sketch(coupon(visitor)), quantile_sketch(bucket(ms)), min(ms), max(ms) by page
    Scan spanner hits (page, visitor, ms); all keys

SET task_rows = 2;

EXPLAIN SELECT approx_top_k(tag, 2) FROM hits;
----
Fragment 0: 1 task
  Project approx_top_k
    Project leading_values(leaders, 2)
      Aggregate leaders(value, count, '\x', 2) FILTER (NOT (value IS NULL))
        Aggregate final count(count) by value
          Receive gather from fragment 1
Fragment 1: 9 tasks
  Aggregate partial count(*) by tag
    Scan spanner hits (tag); all keys
