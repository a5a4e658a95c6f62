-- @pitlane

-- With no cluster, the server is its own root and knows the time exactly.
SELECT server, is_self, role, parent, backup_parent, bound_ms, since_sync_ms, may_commit, problem,
  earliest = latest, earliest BETWEEN now() - interval '1 minute' AND now() + interval '1 minute'
FROM sys.clock;
----
0 | t | root | NULL | NULL | 0 | 0 | t | NULL | t | t
