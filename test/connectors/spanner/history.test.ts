/** Scans of a Spanner table's changes, as the views that follow it make them. */
import assert from 'node:assert/strict';
import { startServer } from '../../support/server.ts';

describe("a Spanner table's history", () => {
  let server;
  const QUERY = 'SELECT g, count(*) AS c, sum(n) AS s FROM t GROUP BY g';

  before(async () => {
    server = await startServer({ flags: ['--workers', '1'] });
    await server.query(`CREATE TABLE t (id int PRIMARY KEY, g int, n int);
      INSERT INTO t SELECT 2 * i, i % 3, i FROM generate_series(1, 5000) i`);
    await server.query(`CREATE MATERIALIZED VIEW v AS ${QUERY}`);
  });

  after(() => server.stop());

  it('leads a view through exact keys and covering ranges, committed or not', async () => {
    for (const change of [
      'UPDATE t SET id = 1, g = 7 WHERE id = 2',
      'INSERT INTO t SELECT 2 * i + 1, 1, 1 FROM generate_series(1, 1500) i',
      'DELETE FROM t WHERE id % 3 = 0 AND id < 4000',
      'BEGIN; SAVEPOINT s; DELETE FROM t; ROLLBACK TO s; UPDATE t SET n = 0 WHERE id = 4; COMMIT',
    ]) {
      const seen = await server.rows(`${change}; TABLE v ORDER BY g`);
      const expected = await server.rows(`${QUERY} ORDER BY g`, { settings: { reuse: 'off' } });
      assert.deepEqual(seen, expected, change);
      await server.query(`CALL catch_up('v')`);
      assert.deepEqual(await server.rows('TABLE v ORDER BY g'), expected, change);
    }
  });

  it('reads only the rows that changed', async () => {
    const { stats } = await server.query('UPDATE t SET n = 5 WHERE id = 4; TABLE v');
    assert.ok(stats.rowsScanned < 100, `${stats.rowsScanned} rows were scanned`);
  });
});
