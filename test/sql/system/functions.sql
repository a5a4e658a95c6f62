-- Functions that describe the server and the session.

SELECT version() LIKE 'PostgreSQL 17%', current_user = session_user, current_catalog = current_database(),
  pg_get_userbyid(10) = current_role, pg_get_userbyid(999999), pg_is_in_recovery(), pg_backend_pid() > 0,
  pg_encoding_to_char(encoding), pg_sleep(0.001)::text
FROM pg_database WHERE datname = current_database();
----
t | t | t | t | unknown (OID=999999) | f | t | UTF8 | (empty)

SELECT pg_size_pretty(size) FROM unnest(ARRAY[0, 10239, 10240, -10752, 10485247, 10485248,
  1099511627776, 9223372036854775807]) size ORDER BY size;
----
-11 kB
0 bytes
10239 bytes
10 kB
10239 kB
10 MB
1024 GB
8192 PB

SELECT current_setting('timezone'), current_setting('no.such', true), set_config('timezone', 'Asia/Tokyo', true);
----
UTC | NULL | Asia/Tokyo

SELECT set_config('timezone', 'Asia/Tokyo', true); SELECT '2020-01-01 00:00Z'::timestamptz::text;
----
2020-01-01 09:00:00+09

SELECT set_config('statement_timeout', '2min', true);
SELECT setting, unit FROM pg_settings WHERE name = 'statement_timeout';
----
120000 | ms

SELECT current_setting('absent');
----
ERROR 42704

SELECT word, catcode FROM pg_get_keywords() WHERE word IN ('select', 'abort', 'between', 'left');
----
abort | U
between | C
left | T
select | R

SELECT * FROM information_schema._pg_expandarray('7 9'::int2vector);
----
7 | 1
9 | 2

SELECT name, utc_offset, is_dst FROM pg_timezone_names WHERE name IN ('UTC', 'Asia/Tokyo');
----
Asia/Tokyo | 09:00:00 | f
UTC | 00:00:00 | f

SELECT has_table_privilege('pg_class', 'shout');
----
ERROR 22023

SELECT has_table_privilege('absent', 'pg_class', 'select');
----
ERROR 42704

SELECT has_column_privilege('pg_class', 'absent', 'select');
----
ERROR 42703

SELECT has_table_privilege(999999, 'select'), has_column_privilege('pg_class', 999::int2, 'select'),
  has_table_privilege('public', 'pg_class', 'select'), has_table_privilege('public', 'pg_authid', 'select');
----
NULL | NULL | t | f
