-- In UTC, work on moments is done on clock times. The answers are those of any other route.

CREATE TABLE moments (id int, at timestamptz, day date) USING procella;
INSERT INTO moments VALUES (1, '2024-02-29 23:30:00.5+00', '2024-03-31'), (2, 'infinity', '-infinity'),
  (3, '0044-03-15 12:00+00 BC', '1969-12-31'), (4, NULL, NULL);

SELECT date_trunc('month', at), date_trunc('hour', at), at::date, at::timestamp(0), at + '1 year 1 hour',
  date_trunc('week', day), extract(hour FROM at), date_part('epoch', at), extract(timezone FROM at)
FROM moments ORDER BY id;
----
2024-02-01 00:00:00+00 | 2024-02-29 23:00:00+00 | 2024-02-29 | 2024-02-29 23:30:01 | 2025-03-01 00:30:00.5+00 | 2024-03-25 00:00:00+00 | 23 | 1709249400.5 | 0
infinity | infinity | infinity | infinity | infinity | -infinity | NULL | Infinity | NULL
0044-03-01 00:00:00+00 BC | 0044-03-15 12:00:00+00 BC | 0044-03-15 BC | 0044-03-15 12:00:00 BC | 0043-03-15 13:00:00+00 BC | 1969-12-29 00:00:00+00 | 12 | -63517780800 | 0
NULL | NULL | NULL | NULL | NULL | NULL | NULL | NULL | NULL

SET timezone = 'Asia/Tokyo';

SELECT date_trunc('month', at), at::date, extract(hour FROM at) FROM moments WHERE id = 1;
----
2024-03-01 00:00:00+09 | 2024-03-01 | 8
