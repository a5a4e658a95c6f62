/**
 * Kills the primary of a replicated group while two servers make transfers, and checks the books.
 * It needs Linux, with PostgreSQL, `patroni` and `etcd` installed.
 *
 *     npm run build && npx tsx test/manual/failover.ts
 */
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { CLUSTER_KEY } from '../../catalog/cluster/keys.ts';
import { startPostgres } from '../support/postgres.ts';
import { TestServer } from '../support/server.ts';
import { PatroniGroup, until } from './patroni.ts';

const ACCOUNTS = 200;
const OPENING = 1000;
const TOTAL = 2 * ACCOUNTS * OPENING;
const WRITERS_EACH = 4;
const STEADY_MS = 10_000;

const TOTAL_SQL = `SELECT ((SELECT sum(balance) FROM checking) + (SELECT sum(balance) FROM savings))::int`;

/** The accounts whose balance is not what the ledger says. */
const unbalanced = (table, sign) => `
  SELECT id FROM ${table} WHERE balance <> ${OPENING} ${sign}
    (SELECT coalesce(sum(amount), 0) FROM ledger WHERE ledger.${table} = ${table}.id)`;

const group = new PatroniGroup();
const servers = [];
let plain;

async function onPrimary(database, sql, values = []) {
  const { port } = await group.primary();
  const client = new pg.Client(`postgres://postgres@127.0.0.1:${port}/${database}`);
  await client.connect();
  return (await client.query(sql, values).finally(() => client.end())).rows;
}

/** A new cluster draws its home group by lot. That one has the leases and the clock, so it must fail. */
async function startServers() {
  for (let draw = 0; ; draw++) {
    const database = `bank${draw}`;
    await onPrimary('postgres', `CREATE DATABASE ${database}`);
    await plain.client.query(`CREATE DATABASE ${database}`);
    const stores = [group.url(database), plain.url.replace(/postgres$/, database)];
    const flags = stores.flatMap((url) => ['--store', url]);
    flags.push('--objects', join(group.scratch, `${database}-objects`), '--workers', '1');
    servers.push(new TestServer({ flags }));
    await servers[0].start();
    const sql = 'SELECT FROM pitlane.entries WHERE key = $1';
    if ((await onPrimary(database, sql, [Buffer.from(CLUSTER_KEY)])).length > 0) {
      servers.push(new TestServer({ flags }));
      await servers[1].start();
      return database;
    }
    await servers.pop().stop();
  }
}

async function openAccounts(database) {
  for (const table of ['checking', 'savings']) {
    await servers[0].query(`CREATE TABLE ${table} (id int PRIMARY KEY, balance int NOT NULL);
      INSERT INTO ${table} SELECT i, ${OPENING} FROM generate_series(1, ${ACCOUNTS}) i`);
  }
  await servers[0].query(
    'CREATE TABLE ledger (id int PRIMARY KEY, checking int, savings int, amount int)',
  );
  const sql = `SELECT count(*)::int AS rows FROM pitlane.entries WHERE key >= 'r' AND key < 's'`;
  const [{ rows }] = await onPrimary(database, sql);
  assert.equal(rows, ACCOUNTS, 'each group should have one of the two tables of accounts');
}

class Load {
  /** Each has an id, a server, when it was sent and answered, and an outcome. */
  transfers = [];
  totals = [];
  #isOver = false;
  #clients = servers.flatMap((server) => [
    this.#audit(server),
    ...Array.from({ length: WRITERS_EACH }, () => this.#write(server)),
  ]);

  async end() {
    this.#isOver = true;
    await Promise.all(this.#clients);
  }

  with(outcome) {
    return this.transfers.filter((each) => each.outcome === outcome);
  }

  async #write(server) {
    const upTo = (most) => 1 + Math.floor(Math.random() * most);
    while (!this.#isOver) {
      const transfer = { id: this.transfers.length, server, sent: performance.now() };
      this.transfers.push(transfer);
      const [from, to, amount] = [upTo(ACCOUNTS), upTo(ACCOUNTS), upTo(50)];
      try {
        await server.query(`UPDATE checking SET balance = balance - ${amount} WHERE id = ${from};
          UPDATE savings SET balance = balance + ${amount} WHERE id = ${to};
          INSERT INTO ledger VALUES (${transfer.id}, ${from}, ${to}, ${amount})`);
        Object.assign(transfer, { outcome: 'acknowledged', answered: performance.now() });
      } catch ({ code = 'no answer' }) {
        const outcome = ['08007', 'no answer'].includes(code) ? 'unknown' : 'refused';
        Object.assign(transfer, { outcome, code });
        await sleep(100);
      }
    }
  }

  async #audit(server) {
    for (; !this.#isOver; await sleep(100))
      this.totals.push(...(await server.rows(TOTAL_SQL).catch(() => [])).flat());
  }
}

async function failOver(load) {
  await sleep(STEADY_MS);
  const primary = await group.primary();
  await group.kill(primary);
  const killed = performance.now();
  const before = load.with('acknowledged').length;
  console.log(`killed ${primary.name}, the primary, after ${before} transfers`);
  const since = (moment) => `${((moment - killed) / 1000).toFixed(1)} s`;
  const probe = () => onPrimary('postgres', 'CREATE TABLE IF NOT EXISTS probe ()');
  await until('PostgreSQL commits again', () => probe().catch(() => false));
  const promoted = since(performance.now());
  console.log(`${(await group.primary()).name} took over, and committed after ${promoted}`);
  const resumed = () =>
    servers.map((server) =>
      load.with('acknowledged').find((each) => each.server === server && each.sent > killed),
    );
  await until('both servers commit again', () => resumed().every(Boolean));
  const times = resumed().map(({ answered }) => since(answered));
  console.log(`the servers committed new transfers after ${times.join(' and ')}`);
  await sleep(STEADY_MS);
}

async function checkBooks(load) {
  assert.deepEqual([...new Set(load.totals)], [TOTAL]);
  console.log(`all ${load.totals.length} totals that were read came to ${TOTAL}`);
  const ledgers = await Promise.all(
    servers.map((each) => each.rows('SELECT id FROM ledger ORDER BY 1')),
  );
  assert.deepEqual(ledgers[0], ledgers[1]);
  const recorded = new Set(ledgers[0].flat());
  for (const outcome of ['acknowledged', 'unknown', 'refused']) {
    const all = load.with(outcome);
    const found = all.filter(({ id }) => recorded.has(id)).length;
    const codes = [...new Set(all.flatMap(({ code }) => code ?? []))].sort().join(', ');
    console.log(
      `${outcome}: ${all.length}${codes && ` (${codes})`}, of which ${found} in the ledger`,
    );
    if (outcome !== 'unknown') assert.equal(found, outcome === 'refused' ? 0 : all.length);
  }
  for (const server of servers) {
    const sql = `${unbalanced('checking', '-')} UNION ALL ${unbalanced('savings', '+')}`;
    assert.deepEqual(await server.rows(sql), []);
  }
  console.log('every balance agrees with the ledger, on both servers');
}

async function stopAll() {
  await Promise.all(servers.map((server) => server.stop()));
  await Promise.all([plain?.stop(), group.stop()]);
}

for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => stopAll().finally(() => process.exit(1)));

try {
  await group.start();
  plain = await startPostgres();
  await openAccounts(await startServers());
  const load = new Load();
  await failOver(load).finally(() => load.end());
  await checkBooks(load);
} catch (error) {
  console.error(group.logs(), ...servers.map(({ log }) => `\n--- a server\n${log.slice(-4000)}`));
  throw error;
} finally {
  await stopAll();
}
