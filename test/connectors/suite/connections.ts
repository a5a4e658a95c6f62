// Pooling, cancelling, and sources that fail.
import assert from 'node:assert/strict';
import { eventually } from '../../support/server.ts';
import { ROWS } from './filters.ts';
import { Relay } from './relay.ts';

const ENDLESS = {
  postgres: 'SELECT pg_sleep(60)::text AS n',
  mysql: 'SELECT sleep(60) AS n',
  sqlite:
    'WITH RECURSIVE g(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM g) SELECT max(n) AS n FROM g',
};

const RUNNING = {
  postgres: "SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'",
  mysql: "SELECT 1 FROM information_schema.processlist WHERE state = 'User sleep'",
};

/** Central tasks get no backups, whose cancelling would take connections of its own. */
const UNPUSHED = { settings: { execution_mode: 'central', pushdown: 'off' } };

/** Gives `use` a server called `relayed`, and its copy of the suite's large table. */
function relayed(options, use) {
  return async ({ source, name, server }) => {
    const relay = await Relay.before(source);
    await server.query(source.definition('relayed', { url: relay.url, ...options }));
    const [large, small] = ['large', 'small'].map(
      (size) => `relayed.${source.schema}.${size}_${name}`,
    );
    try {
      await use({ relay, server, large, small });
    } finally {
      await server.query('DROP SERVER IF EXISTS relayed');
      relay.stop();
    }
  };
}

export function connectionCases({ each }) {
  each(
    'postgres mysql',
    'stay under the cap, however many scans there are',
    relayed({ max_connections: 3, idle_timeout: 600 }, async ({ relay, server, small }) => {
      const scans = Array.from({ length: 5 }, () => `SELECT c FROM ${small} WHERE c < 3`);
      const sql = `SELECT sum(c) FROM (${scans.join(' UNION ALL ')}) AS scans`;
      const answers = await Promise.all(
        Array.from({ length: 5 }, () => server.rows(sql, UNPUSHED)),
      );
      assert.deepEqual(answers.flat(2), [15, 15, 15, 15, 15]);
      assert.ok(relay.peak <= 3, `there were ${relay.peak} at once`);
      await server.query('DROP SERVER relayed');
      await eventually('they are closed', () => relay.open === 0);
    }),
  );

  each(
    'postgres mysql',
    'are used again, replaced when dropped, and closed when idle',
    relayed({}, async ({ relay, server, small }) => {
      const read = async () =>
        assert.deepEqual(await server.rows(`SELECT min(c) FROM ${small}`), [[0]]);
      for (let round = 0; round < 6; round++) await read();
      assert.ok(relay.total <= 5, `there have been ${relay.total}`);
      relay.cut();
      await read();
      // This time the pool learns of it only by trying.
      Object.assign(relay, { budget: 0, fault: 'cut' });
      relay.listener.once('connection', () => (relay.budget = Infinity));
      await read();
      await server.query("ALTER SERVER relayed OPTIONS (ADD idle_timeout '0.05')");
      await read();
      await eventually('they are closed', () => relay.open === 0);
    }),
  );

  each(
    'postgres mysql',
    'that are silent, stall or break give an error, and no short result',
    relayed({}, async ({ relay, server, large }) => {
      const sql = `SELECT count(b) FROM ${large}`;
      for (const [budget, fault, change, expected] of [
        [200_000, 'cut', "ADD idle_timeout '9'", /^08006 server "relayed": /],
        [
          200_000,
          'stall',
          "ADD read_timeout '0.4'",
          /^08006 server "relayed": no answer for 0.4 s/,
        ],
        [0, 'stall', "ADD connect_timeout '0.1'", /^08001 could not connect to server "relayed"/],
      ]) {
        await server.query(`ALTER SERVER relayed OPTIONS (${change})`);
        Object.assign(relay, { budget, fault });
        const { code, message } = await server.error(sql, UNPUSHED);
        assert.match(`${code} ${message}`, expected);
      }
      relay.budget = Infinity;
      await server.query('ALTER SERVER relayed OPTIONS (DROP read_timeout, DROP connect_timeout)');
      assert.deepEqual(await server.rows(sql, UNPUSHED), [[ROWS]]);
    }),
  );

  each('postgres mysql', 'are cancelled at the source', async ({ source, name, at, server }) => {
    await source.run(`CREATE VIEW endless AS ${ENDLESS[name]}`);
    const running = async () => (await source.run(RUNNING[name])).length;
    const client = new AbortController();
    const request = server.post(`SELECT n FROM ${at}.endless`, {}, { signal: client.signal });
    await eventually('it runs', running);
    client.abort();
    await assert.rejects(request);
    await eventually('it has stopped', async () => !(await running()));
  });

  each('postgres', 'that wait hold up no other query', async ({ source, at, server }) => {
    await server.query(source.definition('slow', { max_connections: 3 }));
    const client = new AbortController();
    const requests = Array.from({ length: 50 }, () =>
      server.post('SELECT n FROM slow.public.endless', {}, { signal: client.signal }),
    );
    const running = async () => (await source.run(RUNNING.postgres)).length;
    await eventually('they run', running);
    assert.deepEqual(await server.rows(`SELECT min(c) FROM ${at}.small_postgres`), [[0]]);
    client.abort();
    await Promise.allSettled(requests);
    await eventually('they have stopped', async () => !(await running()));
  });

  each('sqlite', 'are cancelled, and say when the file is locked', async ({ source, server }) => {
    await source.run(`CREATE VIEW endless AS ${ENDLESS.sqlite}`);
    const timeout = { settings: { statement_timeout: '150' } };
    assert.equal((await server.error('SELECT n FROM sqlite.main.endless', timeout)).code, '57014');
    // This lock can be had only once the reader has gone.
    await source.run('BEGIN EXCLUSIVE');
    await server.query(source.definition('hasty', { read_timeout: 1 }));
    const { code } = await server.error('SELECT * FROM hasty.main.small_sqlite');
    await source.run('COMMIT');
    assert.equal(code, '55P03');
  });
}
