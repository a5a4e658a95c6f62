-- Files beside tables.
-- @pitlane

-- @file people.csv
id,name,born
1,ann,1990-05-01
2,"bob, jr",

-- @file bad.csv
3,cy,2001-01-01
4,di,someday

CREATE TABLE people (id int PRIMARY KEY, name text, born date) USING spanner;
CREATE TABLE visits (person int, ms int) USING procella;
INSERT INTO visits VALUES (1, 5), (1, 7), (2, 1);

COPY people FROM '{files}/people.csv' (FORMAT csv, HEADER);
----
COPY 2

COPY people FROM '{files}/bad.csv' (FORMAT csv);
----
ERROR 22007

SELECT f.name, p.born, sum(ms) FROM read_csv('{files}/people.csv') f
JOIN people p USING (id) JOIN visits ON person = id GROUP BY 1, 2;
----
ann | 1990-05-01 | 12
bob, jr | NULL | 1

COPY (SELECT * FROM visits WHERE ms > 1) TO '{files}/visits.parquet' (FORMAT parquet);
----
COPY 2

SELECT * FROM read_parquet('{files}/visits.parquet');
----
1 | 5
1 | 7
