import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { effort } from '../support/effort.ts';
import { BINARY, startServer, TestServer } from '../support/server.ts';

describe('pitlane serve', () => {
  let server;
  afterEach(() => server.stop());

  const serve = (...flags) =>
    spawnSync(process.execPath, [BINARY, 'serve', '--data', server.data, '--port', '0', ...flags], {
      encoding: 'utf8',
      timeout: 20_000,
    });

  it('asks for its password, and refuses a second server on the same directory', async () => {
    server = await startServer({ env: { PITLANE_PASSWORD: 'sesame' } });
    const as = async (credentials) => {
      const headers = { authorization: `Basic ${btoa(credentials)}` };
      return (await server.post('SELECT 1', {}, { headers })).status;
    };
    assert.deepEqual(
      [await as('pitlane:sesame'), await as('pitlane:x'), await as('x:sesame')],
      [200, 401, 401],
    );
    const { status, stderr } = serve();
    assert.equal(status, 1);
    assert.match(stderr, /^error: .*in use/);
    assert.equal((await fetch(`${server.url}/healthz`)).status, 200);
  });

  it('refuses bad flags, and the network without a password', () => {
    server = new TestServer();
    assert.match(serve('--host', '0.0.0.0').stderr, /without a password/);
    assert.match(serve('--memory', 'lots').stderr, /a size such as/);
    assert.match(serve('--workers', '0').stderr, /whole number/);
    assert.match(serve('--allow-dir', `${server.root}/missing`).stderr, /does not exist/);
  });

  it('reads flags from the environment', async () => {
    server = await startServer({ env: { PITLANE_WORKERS: '3' } });
    await server.query(
      'CREATE TABLE t USING procella AS SELECT g FROM generate_series(1, 50000) g',
    );
    const settings = { execution_mode: 'distributed' };
    const plan = await server.rows('EXPLAIN SELECT sum(g) FROM t', { settings });
    assert.ok(plan.flat().includes('Fragment 1: 3 tasks'));
  });

  it('cancels running queries and exits cleanly on SIGTERM', async () => {
    server = await startServer();
    const running = server.error(
      'SELECT count(*) FROM generate_series(1, 100000000000) g WHERE g % 7 = 9',
    );
    await sleep(300);
    assert.equal(await server.kill('SIGTERM'), 0);
    assert.equal((await running).code, '57P01');
  });

  it('keeps every acknowledged commit whole across kills', async () => {
    server = await startServer();
    await server.query(`
      CREATE TABLE rows (batch int, slot int, PRIMARY KEY (batch, slot));
      CREATE TABLE columns (batch int, slot int) USING procella`);
    const acknowledged = [];
    let next = 0;
    const untilKilled = async (step) => {
      const error = await (async () => {
        for (;;) await step();
      })().catch((thrown) => thrown);
      assert.ok(error instanceof TypeError, `a request was refused: ${error.message}`);
    };
    const write = async () => {
      const batch = next++;
      const values = `VALUES (${batch}, 1), (${batch}, 2), (${batch}, 3)`;
      await server.query(`INSERT INTO rows ${values}; INSERT INTO columns ${values}`);
      acknowledged.push(batch);
    };
    const compact = () => server.query("CALL compact('columns')");
    for (const commits of effort([10, 25], [10, 25, 40, 80, 120])) {
      const work = Promise.all([write, write, write, compact, compact].map(untilKilled));
      while (acknowledged.length < commits) await Promise.race([sleep(5), work]);
      await server.kill();
      await work;
      await server.start();
      const batches = (table) =>
        server.rows(`SELECT batch, count(*) FROM ${table} GROUP BY 1 ORDER BY 1`);
      const stored = await batches('rows');
      assert.deepEqual(await batches('columns'), stored);
      assert.ok(stored.every(([, count]) => count === 3));
      assert.ok(acknowledged.every((batch) => new Map(stored).has(batch)));
    }
  });
});
