-- @pitlane

-- With no cluster there is one process, and nothing crosses a network.
SELECT role, address, state, bytes_served, bytes_fetched, cpu_ms > 0 FROM sys.workers WHERE kind = 'process';
----
server | NULL | active | 0 | 0 | t

-- A process's work is that of its threads.
SELECT sum(tasks) FILTER (WHERE kind = 'thread') = sum(tasks) FILTER (WHERE kind = 'process'),
  sum(tasks) > 0, min(thread)
FROM sys.workers;
----
t | t | 0
