-- Collections keep their meaning when they are shredded.

SET shredding = on;

CREATE TABLE shops (id int, name text, tags int[], rate float8, span interval);
INSERT INTO shops VALUES (1, 'ann', '{3,1,NULL,3}', 0, '1 month'), (1, 'ann', '{3,1,NULL,3}', '-0', '30 days'),
  (2, 'bob', '{}', 2, NULL), (3, 'cy', '{2}', NULL, NULL), (NULL, NULL, NULL, NULL, NULL);
CREATE TABLE sold (shop int, item int, n int);
INSERT INTO sold VALUES (1, 1, 5), (1, 2, 2), (1, 2, 1), (3, 3, 10), (NULL, 1, 4), (7, 1, 0);

-- Twins stay two, and a parent without children gets what each aggregate gives for no rows.
SELECT id, ARRAY(SELECT n FROM sold WHERE shop = id ORDER BY n)::text, totals.*
FROM shops LEFT JOIN LATERAL (
  SELECT string_agg(DISTINCT item::text, '+'), count(*), max(n) FROM sold WHERE shop = id) totals ON true;
----
1 | {1,2,5} | 1+2 | 3 | 5
1 | {1,2,5} | 1+2 | 3 | 5
2 | {} | NULL | 0 | NULL
3 | {10} | 3 | 1 | 10
NULL | {} | NULL | 0 | NULL

-- A NULL is a label like any other where the query can match it.
SELECT id, (SELECT json_agg(n ORDER BY n) FROM sold WHERE shop IS NOT DISTINCT FROM id)::text FROM shops;
----
1 | [1, 2, 5]
1 | [1, 2, 5]
2 | NULL
3 | [10]
NULL | [4]

-- Parents that are equal, but not the same, do not share their children.
SELECT ARRAY(SELECT rate || ' ' || span FROM unnest(tags) LIMIT 1)::text FROM shops WHERE id = 1;
----
{"-0 30 days"}
{"0 1 mon"}

-- A limit takes an array's elements in their order, and a window sees one parent's.
SELECT id, ARRAY(SELECT unnest(tags) LIMIT 2 OFFSET 1)::text,
  ARRAY(SELECT sum(sum(n)) OVER (ORDER BY item) + id FROM sold WHERE shop = id GROUP BY item ORDER BY item)::text
FROM shops;
----
1 | {1,NULL} | {6,9}
1 | {1,NULL} | {6,9}
2 | {} | {}
3 | {} | {13}
NULL | {} | {}

-- The sale of shop 7, which is nobody's, is never divided by.
SELECT id, ARRAY(SELECT 10 / n FROM sold WHERE shop = id ORDER BY 1)::text FROM shops;
----
1 | {2,5,10}
1 | {2,5,10}
2 | {}
3 | {1}
NULL | {}

SELECT ARRAY(SELECT 10 / (n - 5) FROM sold WHERE shop = id) FROM shops;
----
ERROR 22012

-- Sorted parents keep their order.
SELECT string_agg(ARRAY(SELECT n FROM sold WHERE shop = id ORDER BY n)::text, ' ')
FROM (SELECT id FROM shops ORDER BY name DESC LIMIT 4) AS page;
----
{} {10} {} {1,2,5}

-- Random parents are drawn once, however many levels read them.
SELECT count(*) FILTER (WHERE echo = ARRAY[drawn, drawn])
FROM (SELECT drawn, ARRAY(SELECT drawn FROM generate_series(1, 2)) AS echo
      FROM (SELECT random() AS drawn FROM shops) AS parents) AS nested;
----
5

-- Columns that waited for a join come back to their own rows, and NULL is a group.
SELECT name, array_agg(n ORDER BY n)::text FROM shops LEFT JOIN sold ON shop = id GROUP BY name;
----
NULL | {NULL}
ann | {1,1,2,2,5,5}
bob | {NULL}
cy | {10}

-- So does a parent whose array is empty or NULL, if the query keeps it.
SELECT name, tag, n FROM shops LEFT JOIN unnest(tags) AS tag ON true LEFT JOIN sold ON item = tag
WHERE id IS DISTINCT FROM 1;
----
NULL | NULL | NULL
bob | NULL | NULL
cy | 2 | 1
cy | 2 | 2
