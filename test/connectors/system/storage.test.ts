/** The `sys` schema, and which statements read a table at its queryable timestamp. */
import assert from 'node:assert/strict';
import { startServer } from '../../support/server.ts';

describe('sys', () => {
  let server;
  let notices;

  before(async () => {
    server = await startServer({ flags: ['--workers', '1'] });
    ({ notices } = await server.query(`
      CREATE TABLE plain (n int); CREATE TABLE facts (n int) USING napa WITH (freshness = '1 hour');
      CREATE TABLE events USING procella AS SELECT generate_series(1, 10) AS n;
      CREATE MATERIALIZED VIEW total AS SELECT sum(n) FROM facts;
      CREATE MATERIALIZED VIEW first AS SELECT n FROM plain ORDER BY n LIMIT 1;
      CREATE ROLE guest; GRANT SELECT ON events TO guest; DROP TABLE IF EXISTS absent`));
  });

  after(() => server.stop());

  it('is reached over HTTP, where notices come only if there are any', async () => {
    assert.deepEqual(notices.at(-1), {
      severity: 'NOTICE',
      code: '00000',
      message: 'table "absent" does not exist, skipping',
    });
    assert.equal('notices' in (await server.query('TABLE sys.tables')), false);
  });

  it('lists tables and views, with their sizes', async () => {
    const sql = `SELECT name, kind, rows, bytes > 0, lag, error FROM sys.tables
      WHERE name IN ('plain', 'events', 'first') ORDER BY 1`;
    assert.deepEqual(await server.rows(sql), [
      ['events', 'procella', 10, true, '00:00:00', null],
      ['first', 'materialized view', 0, false, null, null],
      ['plain', 'spanner', null, null, '00:00:00', null],
    ]);
  });

  it('shows a role only what it may read', async () => {
    const sql = `SET ROLE guest; SELECT name::text, rows FROM sys.tables
      UNION ALL SELECT table_name, rows FROM sys.segments`;
    assert.deepEqual(await server.rows(sql), [
      ['events', 10],
      ['events', 10],
    ]);
  });

  it('shows the lag that only a mere reader has', async () => {
    await server.query('INSERT INTO facts VALUES (1)');
    await server.query(`CALL catch_up('facts')`);
    const { timestamp } = await server.query('INSERT INTO facts VALUES (2)');
    const behind = `SELECT name, pending_deltas, lag > '0', queryable_timestamp < $1::timestamptz
      FROM sys.tables WHERE name IN ('facts', 'total') ORDER BY 1`;
    assert.deepEqual(await server.rows(behind, { params: [timestamp] }), [
      ['facts', 1, true, true],
      ['total', 0, true, true],
    ]);
    const counts = {
      '': 1,
      'SET TRANSACTION READ ONLY;': 1,
      'INSERT INTO plain VALUES (1);': 2,
      [`SET read_timestamp = '${timestamp}';`]: 2,
    };
    for (const [opening, count] of Object.entries(counts)) {
      assert.deepEqual(
        await server.rows(`${opening} SELECT count(*) FROM facts`),
        [[count]],
        opening,
      );
    }
    const inBlock = (mode) =>
      `BEGIN ${mode}; DECLARE c CURSOR WITH HOLD FOR SELECT count(*) FROM facts; COMMIT; FETCH c`;
    assert.deepEqual(await server.rows(inBlock('READ ONLY')), [[1]]);
    assert.deepEqual(await server.rows(inBlock('READ WRITE')), [[2]]);
  });
});
