/** Rewriting a table that others are writing to. */
import assert from 'node:assert/strict';
import pg from 'pg';
import { eventually, startServer } from '../../support/server.ts';

describe('copy and catch up', () => {
  let server;
  let client;

  before(async () => {
    server = await startServer({ flags: ['--workers', '2'] });
    client = new pg.Client(`postgres://pitlane@${new URL(server.pgUrl).host}/pitlane`);
    await client.connect();
  });

  afterEach(() => client.query('ROLLBACK; DROP TABLE IF EXISTS t'));

  after(async () => {
    await client.end();
    await server.stop();
  });

  const mesa = (columns, folds) =>
    `CREATE TABLE t (k int PRIMARY KEY, ${columns}) USING mesa WITH (aggregate = '${folds}');`;
  const NAPA = 'CREATE TABLE t (k int, n int) USING napa;';
  const latest = async (sql) => {
    await server.query(`CALL catch_up('t')`);
    return server.rows(sql);
  };

  /** The change has its snapshot before `meanwhile` commits, and is in a block, so is not retried. */
  async function alterAfter(meanwhile, change, own = 'SELECT 1') {
    await client.query(`BEGIN; ${own}`);
    for (const sql of meanwhile) await server.query(sql);
    await client.query(`ALTER TABLE t ${change}; COMMIT`);
  }

  it('folds what was committed meanwhile, and then its own writes', async () => {
    await server.query(`${mesa('n int, r text', 'sum(n)')} INSERT INTO t VALUES (1, 1, 'old')`);
    const meanwhile = [`INSERT INTO t VALUES (1, 10, 'other'), (2, 20, 'other')`];
    await alterAfter(meanwhile, 'ALTER n TYPE bigint', `INSERT INTO t VALUES (1, 100, 'own')`);
    assert.deepEqual(await latest('TABLE t ORDER BY k'), [
      [1, 111, 'own'],
      [2, 20, 'other'],
    ]);
  });

  it('converts a whole sum, where its parts would round another way', async () => {
    await server.query(`${mesa('n numeric(9,1)', 'sum(n)')} INSERT INTO t VALUES (1, 0.4)`);
    await alterAfter(['INSERT INTO t VALUES (1, 0.4)'], 'ALTER n TYPE int');
    assert.deepEqual(await latest('TABLE t'), [[1, 1]]);
  });

  for (const change of ['ALTER n TYPE bigint', 'ADD r float8 DEFAULT random()']) {
    it(`follows updates, deletes and a large load through ${change}`, async () => {
      await server.query(`${NAPA} INSERT INTO t VALUES (1, 1), (2, 2), (3, 3)`);
      const load = 'INSERT INTO t SELECT 4, 1 FROM generate_series(1, 60000)';
      await alterAfter(
        ['DELETE FROM t WHERE k = 1', 'UPDATE t SET n = 20 WHERE k = 2', load],
        change,
      );
      assert.deepEqual(await latest('SELECT k, sum(n) FROM t GROUP BY k ORDER BY k'), [
        [2, 20],
        [3, 3],
        [4, 60000],
      ]);
    });
  }

  it('holds the rows that came meanwhile to the new rules', async () => {
    await server.query(`${NAPA} INSERT INTO t VALUES (1, 1)`);
    const change = 'ADD g int NOT NULL GENERATED ALWAYS AS (n + 1) STORED';
    await assert.rejects(alterAfter(['INSERT INTO t VALUES (2, NULL)'], change), { code: '23502' });
  });

  it('keeps writers waiting until its transaction ends, within their lock timeout', async () => {
    await server.query(NAPA);
    await client.query('BEGIN; ALTER TABLE t ALTER n TYPE bigint');
    const patient = server.query('INSERT INTO t VALUES (1, 1)');
    const hasty = await server.error(`SET lock_timeout = '20ms'; INSERT INTO t VALUES (2, 2)`);
    assert.equal(hasty.code, '55P03');
    await client.query('COMMIT');
    await patient;
    assert.deepEqual(await latest('TABLE t'), [[1, 1]]);
  });

  for (const table of [NAPA, mesa('n int', 'sum(n)')]) {
    it(`loses and doubles nothing under steady writers: ${/USING \w+/.exec(table)}`, async () => {
      await server.query(`${table} INSERT INTO t SELECT g, 1 FROM generate_series(1, 200000) g`);
      let written = 0;
      let isDone = false;
      const writers = [1, 2].map(async (k) => {
        for (; !isDone; written++) await server.query(`INSERT INTO t VALUES (${k}, 1)`);
      });
      try {
        await client.query('BEGIN; SELECT 1');
        const atStart = written;
        await client.query('ALTER TABLE t ALTER n TYPE bigint');
        assert.ok(written > atStart, 'writers finish during the copy');
        await client.query('COMMIT');
        const atCommit = written;
        await eventually('the writers go on', () => written > atCommit + 2);
      } finally {
        isDone = true;
        await client.query('ROLLBACK');
        await Promise.all(writers);
      }
      assert.deepEqual(await latest('SELECT sum(n), min(pg_typeof(n)::text) FROM t'), [
        [200000 + written, 'bigint'],
      ]);
    });
  }
});
