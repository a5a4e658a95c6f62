/** Plans that change with what running shows, and the choice of mode, on a real server. */
import assert from 'node:assert/strict';
import { tableFromIPC } from 'apache-arrow';
import pg from 'pg';
import { startServer } from '../../support/server.ts';

describe('adaptive plans', () => {
  let server;
  const distributed = { execution_mode: 'distributed', task_rows: '1000' };
  const explain = async (sql, settings) =>
    (await server.rows(`EXPLAIN ${sql}`, { settings })).flat().join('\n');

  before(async () => {
    server = await startServer({ flags: ['--workers', '2'] });
    await server.query(`
      CREATE TABLE facts USING procella AS
        SELECT (n * 7919) % 60000 AS id, CASE WHEN n % 2 = 0 THEN 7 ELSE n END AS skewed
        FROM generate_series(1, 60000) AS n;
      CREATE TABLE dims USING procella AS
        SELECT (n * 7919) % 30000 AS id, 'same' AS label FROM generate_series(1, 30000) AS n;
      CREATE TABLE accounts (id int PRIMARY KEY, owner int);
      INSERT INTO accounts SELECT n, n % 2000 FROM generate_series(1, 12000) AS n;
      CREATE INDEX ON accounts (owner)`);
  });

  after(() => server.stop());

  it('shuffles a build side that was expected to be small', async () => {
    const sql = "SELECT count(*) FROM facts JOIN dims USING (id) WHERE label = 'same'";
    assert.match(await explain(sql, distributed), /Join inner \(broadcast\)/);
    assert.match(await explain(`ANALYZE ${sql}`, distributed), /Join inner \(shuffle\)/);
    assert.deepEqual(await server.rows(sql, { settings: distributed }), [[30000]]);
  });

  it('broadcasts a build side that was expected to be large, and moves no other row', async () => {
    const sql =
      "SELECT count(*) FROM facts JOIN dims USING (id) WHERE label <> 'same' OR dims.id = 5";
    assert.match(await explain(sql, distributed), /Join inner \(shuffle\)/);
    const ran = await explain(`ANALYZE ${sql}`, distributed);
    assert.match(ran, /Join inner \(broadcast\).*\n\s+Scan procella facts/);
    assert.deepEqual(await server.rows(sql, { settings: distributed }), [[1]]);
  });

  it('finds a heavy key by sampling and scatters it, for each type of join', async () => {
    const settings = { ...distributed, join_strategy: 'shuffle' };
    const answers = {
      'JOIN dims ON dims.id = skewed': 45000,
      'LEFT JOIN dims ON dims.id = skewed': 60000,
      'WHERE EXISTS (SELECT FROM dims WHERE dims.id = skewed)': 45000,
      'WHERE NOT EXISTS (SELECT FROM dims WHERE dims.id = skewed)': 15000,
    };
    for (const [join, count] of Object.entries(answers)) {
      const sql = `SELECT count(*) FROM facts ${join}`;
      assert.match(await explain(`ANALYZE ${sql}`, settings), /skewed; heavy keys scattered: 1\n/);
      assert.deepEqual(await server.rows(sql, { settings }), [[count]], join);
    }
    const even = await explain('ANALYZE SELECT count(*) FROM facts JOIN dims USING (id)', settings);
    assert.doesNotMatch(even, /scattered/);
  });

  it('sorts ranges in many tasks, which make one result in every format', async () => {
    const sql = 'SELECT id FROM facts ORDER BY id DESC';
    assert.match(await explain(`ANALYZE ${sql}`, distributed), /sample for quantiles/);
    const expected = Array.from({ length: 60000 }, (_, place) => 59999 - place);
    const fetchAs = (accept) =>
      server.post(sql, { settings: distributed }, { headers: { accept } });
    assert.deepEqual((await server.rows(sql, { settings: distributed })).flat(), expected);
    assert.equal(await (await fetchAs('text/csv')).text(), `id\n${expected.join('\n')}\n`);
    const arrow = await (await fetchAs('application/vnd.apache.arrow.stream')).arrayBuffer();
    assert.deepEqual([...tableFromIPC(new Uint8Array(arrow)).getChild('id')], expected);
  });

  it('runs centrally unless workers can read in parallel or seek', async () => {
    const statsOf = async (sql) => (await server.query(sql)).stats;
    assert.equal((await statsOf('SELECT sum(id) FROM facts')).mode, 'central');
    assert.equal((await statsOf('SELECT * FROM accounts WHERE id < 50')).mode, 'central');
    assert.match(await explain('SELECT sum(owner) FROM accounts'), /Fragment 1: 2 tasks/);
    const few = 'SELECT count(*) FROM accounts, (VALUES (3), (3), (5)) AS wanted (n)';
    assert.equal((await statsOf(`${few} WHERE id = n`)).rowsScanned, 2);
    assert.equal((await statsOf(`${few} WHERE owner = n`)).rowsScanned, 12);
    assert.deepEqual(await server.rows(`${few} WHERE owner = n`), [[18]]);
  });

  it('shows a cursor none of the writes that follow it', async () => {
    const client = new pg.Client(server.pgUrl);
    await client.connect();
    await client.query(`BEGIN; SET execution_mode = distributed;
      INSERT INTO accounts VALUES (0, 0);
      DECLARE counting CURSOR FOR SELECT count(*)::int FROM accounts;
      DELETE FROM accounts WHERE id < 10`);
    assert.deepEqual((await client.query('FETCH counting')).rows, [{ count: 12001 }]);
    await client.end();
  });
});
