-- Records in files of every format, and the fields that a scan reads.
-- @pitlane

-- @file nested.json
{"id": 1, "Who": {"name": "Ann", "born": "1990-01-31", "home": {"zip": "007"}}, "lines": [{"sku": 1, "price": 0.1234567890123456789, "tags": ["a", null]}, null], "odd": {"a": 1}, "map": {"k": [[1]]}}
{"id": 2, "Who": {"name": "B\"(,", "1": true}, "lines": [], "odd": 5}
{"id": 3, "Who": null, "lines": [{}]}

-- @columns
SELECT who, (who).born, (who).home.zip, lines[1].price, lines[1].tags, odd, (map).k FROM read_json('{files}/nested.json');
----
who record
born date
zip text
price numeric
tags text[]
odd json
k json

SELECT id, to_json(who), lines, odd, map FROM read_json('{files}/nested.json') ORDER BY id;
----
1 | {"name":"Ann","born":"1990-01-31","home":{"zip":"007"},"1":null} | {"(1,0.1234567890123456789,\"{a,NULL}\")",NULL} | {"a":1} | ([[1]])
2 | {"name":"B\"(,","born":null,"home":null,"1":true} | {} | 5 | NULL
3 | NULL | {"(,,)"} | NULL | NULL

SELECT id, l.sku, who IS DISTINCT FROM NULL FROM read_json('{files}/nested.json'), unnest(lines) l ORDER BY 1, 2;
----
1 | 1 | t
1 | NULL | t
3 | NULL | f

SELECT who ->> 'name' FROM read_json('{files}/nested.json', records => false) ORDER BY id;
----
Ann
B"(,
NULL

CREATE TABLE inferred AS SELECT id, lines, who FROM read_json('{files}/nested.json');
CREATE TYPE line AS (tags text[], sku int, price numeric(4,2), note text);
CREATE TABLE declared (id int, lines line[], who jsonb);
COPY inferred TO '{files}/inferred.parquet' (FORMAT parquet);
COPY inferred TO '{files}/inferred.arrow' (FORMAT arrow);

-- Fields are matched by name, as columns are.
COPY declared FROM '{files}/nested.json' (FORMAT json);
COPY declared FROM '{files}/inferred.parquet' (FORMAT parquet);
COPY declared FROM '{files}/inferred.arrow' (FORMAT arrow);
CREATE FOREIGN TABLE outside (id int, lines line[]) SERVER files OPTIONS (path '{files}/inferred.parquet');
INSERT INTO declared SELECT * FROM outside;
DROP FOREIGN TABLE outside;

SELECT id, lines, count(*), max(who ->> 'name') FROM declared GROUP BY 1, 2 ORDER BY 1;
----
1 | {"(\"{a,NULL}\",1,0.12,)",NULL} | 4 | Ann
2 | {} | 4 | B"(,
3 | {"(,,,)"} | 4 | NULL

COPY (SELECT 1 AS id, ARRAY[l] AS lines, NULL::jsonb AS who FROM (SELECT 1 AS skew) l) TO '{files}/typo.parquet' (FORMAT parquet);

COPY declared FROM '{files}/typo.parquet' (FORMAT parquet);
----
ERROR 42804

-- Files that are read together may differ in their fields.
COPY (SELECT s FROM (SELECT 1 AS a, 'x' AS b) s) TO '{files}/part1.parquet' (FORMAT parquet);
COPY (SELECT s FROM (SELECT true AS c, 3000000000 AS a) s) TO '{files}/part2.parquet' (FORMAT parquet);

COPY (SELECT s FROM read_parquet('{files}/part1.parquet')) TO '{files}/part1.arrow' (FORMAT arrow);
COPY (SELECT s FROM read_parquet('{files}/part2.parquet')) TO '{files}/part2.arrow' (FORMAT arrow);

SELECT to_json(s) FROM read_parquet('{files}/part*.parquet') UNION ALL SELECT to_json(s) FROM read_arrow('{files}/part*.arrow');
----
{"a":1,"b":"x","c":null}
{"a":1,"b":"x","c":null}
{"a":3000000000,"b":null,"c":true}
{"a":3000000000,"b":null,"c":true}

-- A view does not take one field for another when its file changes.
CREATE VIEW over_file AS SELECT s FROM read_parquet('{files}/part1.parquet');

COPY (SELECT s FROM (SELECT 2 AS b, 'y' AS a) s) TO '{files}/part1.parquet' (FORMAT parquet);

SELECT (s).a FROM over_file;
----
ERROR 55000

DROP VIEW over_file;

EXPLAIN SELECT (who).home.zip, sum(l.price) FROM inferred, unnest(lines) l WHERE (who).born > '1980-01-01' GROUP BY 1;
----
Fragment 0: 1 task
  Project key, sum
    Aggregate sum(price) by who.home.zip
      Project who, price
        Generate unnest(lines)
          Filter who.born > '1980-01-01'
            Scan spanner inferred (lines{price}, who{born, home}); all keys

DROP TABLE declared;
DROP TYPE line;

-- @file unnamed.json
{"o": {"a": 1, "": 2}, "p": {"a": 3}}

-- No field can have the empty key for its name.
SELECT o, (p).a FROM read_json('{files}/unnamed.json');
----
{"a":1,"":2} | 3

SELECT p ->> 'a' FROM read_json('{files}/unnamed.json');
----
ERROR 42883
HINT Write (x).name for a field of a record, or make it JSON with to_jsonb(x).
