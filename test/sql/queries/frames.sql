-- Window frames measured in time, and frames that end before they start.

CREATE TABLE t (id int, n int, at time, span interval, day date);

INSERT INTO t VALUES (1,1,'00:00','0','2023-03-01'), (2,2,'01:00','1 day -1 hour','2023-01-31'),
  (3,3,'12:30','24 hours','2023-02-01'), (4,3,'23:30','1 day','2023-01-30'),
  (5,5,'24:00','1 mon','2023-03-31'), (6,NULL,NULL,NULL,NULL);

-- A frame does not wrap around midnight, and a time ignores the days of an offset.
SELECT id, sum(id) OVER (ORDER BY at RANGE BETWEEN '1 hour' PRECEDING AND '1 hour' FOLLOWING),
  sum(id) OVER (ORDER BY at DESC RANGE '12 hours' PRECEDING),
  sum(id) OVER (ORDER BY at RANGE '-1 day 1 hour' PRECEDING) FROM t ORDER BY id;
----
1 | 3 | 3 | 1
2 | 3 | 5 | 3
3 | 3 | 12 | 3
4 | 9 | 9 | 4
5 | 9 | 5 | 9
6 | 6 | 6 | 6

-- Intervals are as far apart as their lengths, at 30 days a month.
SELECT id, sum(id) OVER (ORDER BY span RANGE '1 hour' PRECEDING),
  sum(id) OVER (ORDER BY span DESC RANGE BETWEEN '29 days' PRECEDING AND '1 day -1 hour' FOLLOWING),
  sum(id) OVER (ORDER BY span RANGE BETWEEN '30 days' PRECEDING AND '1 mon' PRECEDING)
  FROM t ORDER BY id;
----
1 | 1 | 10 | NULL
2 | 2 | 10 | NULL
3 | 9 | 14 | NULL
4 | 9 | 14 | NULL
5 | 5 | 5 | 1
6 | 6 | 6 | 6

SELECT count(*) OVER (ORDER BY at RANGE '1 day -1 hour' PRECEDING) FROM t;
----
ERROR 22013

SELECT count(*) OVER (ORDER BY span RANGE 1 PRECEDING) FROM t;
----
ERROR 0A000

-- An inverted frame is empty, but the range of a NULL is still its peers.
SELECT id, count(*) OVER (ORDER BY id ROWS BETWEEN 1 PRECEDING AND 3 PRECEDING),
  count(*) OVER (ORDER BY n GROUPS BETWEEN 3 FOLLOWING AND 1 FOLLOWING), count(*) OVER w,
  first_value(id) OVER w, last_value(id) OVER w, nth_value(id, 1) OVER w FROM t
  WINDOW w AS (ORDER BY n RANGE BETWEEN 1 PRECEDING AND 3 PRECEDING EXCLUDE TIES) ORDER BY id;
----
1 | 0 | 0 | 0 | NULL | NULL | NULL
2 | 0 | 0 | 0 | NULL | NULL | NULL
3 | 0 | 0 | 0 | NULL | NULL | NULL
4 | 0 | 0 | 0 | NULL | NULL | NULL
5 | 0 | 0 | 0 | NULL | NULL | NULL
6 | 0 | 0 | 1 | 6 | 6 | 6

-- This one is inverted only after a short month.
SELECT id, count(*) OVER (ORDER BY day RANGE BETWEEN '1 mon' PRECEDING AND '30 days' PRECEDING)
  FROM t ORDER BY id;
----
1 | 0
2 | 0
3 | 0
4 | 0
5 | 1
6 | 1
