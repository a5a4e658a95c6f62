-- @pitlane
-- What is shredded, and when.

CREATE TABLE people USING procella AS
  SELECT n AS id, md5(n::text) AS bio, ARRAY[n % 50, n % 7] AS likes FROM generate_series(1, 200) AS n;
CREATE TABLE posts USING procella AS SELECT n AS id, n % 200 AS author FROM generate_series(1, 1000) AS n;
CREATE TABLE topics USING procella AS SELECT n AS id, n % 1000 AS post FROM generate_series(1, 3000) AS n;

SET shredding = on;

-- Keys are their own labels, and each level is put into the one above.
EXPLAIN SELECT bio, ARRAY(
  SELECT ROW(p.id, ARRAY(SELECT t.id FROM topics t WHERE t.post = p.id)) FROM posts p WHERE p.author = u.id)
FROM people u;
----
Fragment 0: 1 task
  Project bio, array
    Project bio, coalesce(array, '{}')
      Join left on label = label
        Scan procella people (id, bio); 1 of 1 blocks in 1 of 1 segments
        Aggregate array_of_rows(row) by label; shredded level 1
          Project row(id, array), label
            Project id, label, coalesce(array, '{}')
              Join left on label = label
                Scan procella posts (id, author); 1 of 1 blocks in 1 of 1 segments
                Aggregate array_of_rows(id) by label; shredded level 2
                  Scan procella topics (id, post); 1 of 1 blocks in 1 of 1 segments

-- An array is labelled by a digest. Parents under a limit are computed once.
EXPLAIN SELECT bio, ARRAY(SELECT post FROM unnest(likes) l JOIN topics ON id = l ORDER BY post LIMIT 3)
FROM (SELECT * FROM people LIMIT 10) AS few;
----
Fragment 0: 1 task
  With parents
    Limit 10
      Scan procella people (bio, likes); 1 of 1 blocks in 1 of 1 segments
    Project bio, coalesce(array, '{}')
      Join left on label = label
        Project bio, label(likes)
          Read parents
        Aggregate array_of_rows(post) by label; shredded level 1
          Filter place <= 3
            Window row_number(*)
              Join inner on id = l
                Generate unnest(likes)
                  Aggregate any_value(likes) by label
                    Project likes, label(likes)
                      Read parents
                Scan procella topics (id, post); 1 of 1 blocks in 1 of 1 segments

-- Twins must not share a volatile result, and a guard keeps its subquery.
EXPLAIN SELECT ARRAY(SELECT random() FROM unnest(likes)),
  CASE WHEN id > 1 THEN ARRAY(SELECT l / (id - 1) FROM unnest(likes) l) END
FROM people;
----
Fragment 0: 1 task
  Project subquery, case((id > 1), subquery, NULL)
    Subquery
      Aggregate array_of_rows(random)
        Project random(), ordinality
          Generate unnest(likes)
            Values: 1 row
    Subquery
      Filter id > 1
        Aggregate array_of_rows(?column?)
          Project ( / (id - 1)), ordinality
            Generate unnest(likes)
              Filter id > 1
                Values: 1 row
    Scan procella people (id, likes); 1 of 1 blocks in 1 of 1 segments

SET shredding = auto;

-- A central plan moves nothing.
EXPLAIN SELECT bio, post FROM people, unnest(likes) l JOIN topics t ON t.id = l;
----
Fragment 0: 1 task
  Project bio, post
    Join inner on id = l
      Generate unnest(likes)
        Scan procella people (bio, likes); 1 of 1 blocks in 1 of 1 segments
      Scan procella topics (id, post); 1 of 1 blocks in 1 of 1 segments

SET execution_mode = distributed;

SET task_rows = 100;

SET join_strategy = shuffle;

-- A shuffle would copy the text for each element.
EXPLAIN SELECT bio, sum(post) FROM people, unnest(likes) l JOIN topics t ON t.id = l GROUP BY bio;
----
Fragment 0: 2 tasks
  Project bio, sum
    Join inner (shuffle) on label = label
      Aggregate final sum(sum) by label; shredded level 1
        Receive hash from fragment 1
      Aggregate final any_value(bio) by label; shredded level 0
        Receive hash from fragment 4
Fragment 1: 16 tasks
  Send 2 partitions by hash of label
  Aggregate partial sum(post) by label; shredded level 1
    Join inner (shuffle) on id = l
      Receive hash from fragment 2
      Receive hash from fragment 3
Fragment 2: 1 task
  Send 16 partitions by hash of l
  Project , label
    Generate unnest(likes)
      Project likes, label(bio)
        Scan procella people (bio, likes); 1 of 1 blocks in 1 of 1 segments
Fragment 3: 1 task
  Send 16 partitions by hash of id
  Scan procella topics (id, post); 1 of 1 blocks in 1 of 1 segments
Fragment 4: 1 task
  Send 2 partitions by hash of label
  Aggregate partial any_value(bio) by label; shredded level 0
    Project bio, label(bio)
      Scan procella people (bio); 1 of 1 blocks in 1 of 1 segments

SET join_strategy = auto;

-- Here the arrays can stay where they are.
EXPLAIN SELECT bio, ARRAY(SELECT l * 2 FROM unnest(likes) l) FROM people;
----
Fragment 0: 1 task
  Project bio, subquery
    Subquery
      Aggregate array_of_rows(?column?)
        Project ( * 2), ordinality
          Generate unnest(likes)
            Values: 1 row
    Scan procella people (bio, likes); 1 of 1 blocks in 1 of 1 segments

-- Only these people's posts need come together, and not the whole table.
EXPLAIN SELECT ARRAY(SELECT t.id FROM topics t WHERE t.post = u.id) FROM people u WHERE id < 10;
----
Fragment 0: 1 task
  Project array
    Project coalesce(array, '{}')
      Join left on label = label
        Filter id < 10
          Scan procella people (id); pushed: id < 10; 1 of 1 blocks in 1 of 1 segments
        Aggregate array_of_rows(id) by label; shredded level 1
          Receive gather from fragment 1
Fragment 1: 1 task
  Project id, label
    Join semi (broadcast) on post = parent
      Scan procella topics (id, post); 1 of 1 blocks in 1 of 1 segments
      Filter id < 10
        Scan procella people (id); pushed: id < 10; 1 of 1 blocks in 1 of 1 segments
