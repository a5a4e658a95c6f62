/** Worker processes on loopback: their answers, and what follows when one of them, or a server, goes. */
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { arrangeGroups } from '../../catalog/cluster/groups.ts';
import { Peers } from '../../catalog/cluster/peers.ts';
import { PostgresStore } from '../../catalog/store/postgres.ts';
import { Channel } from '../../engine/exec/remote/channel.ts';
import { startCluster } from '../support/cluster.ts';
import { eventually } from '../support/server.ts';
import { startWorker } from '../support/workers.ts';

const ROWS = 40_000;
const CENTRAL = { execution_mode: 'central', reuse: 'off' };
const SPREAD = { execution_mode: 'distributed', reuse: 'off', task_rows: '5000' };
const GATED = { ...SPREAD, join_strategy: 'shuffle', pushdown: 'off' };

describe('worker processes', () => {
  let cluster, postgres, server, other, steady, fickle;

  const rows = (sql, settings = {}) => server.rows(sql, { settings: { ...SPREAD, ...settings } });
  const planOf = async (sql, settings) => (await rows(`EXPLAIN ${sql}`, settings)).join('\n');
  const workers = (columns, on = server) =>
    on.rows(`SELECT ${columns} FROM sys.workers WHERE kind = 'process' AND role = 'worker'
      ORDER BY address`);
  const untilStates = (states, on = server) =>
    eventually(
      `the workers are ${states}`,
      async () => String(await workers('state', on)) === states,
    );
  const untilClean = (...all) =>
    eventually('no exchange is left', () => all.every((each) => each.list('temp').length === 0));

  /** Runs `meanwhile` when the workers hold the join's build side, and nothing has read it yet. */
  async function gated(sql, meanwhile, on = server) {
    await postgres.client.query('SELECT pg_advisory_lock(7)');
    const answer = on.query(sql, { settings: GATED });
    answer.catch(() => {});
    try {
      await eventually('the query is at the gate', async () => {
        const waiting = await postgres.client.query(
          `SELECT FROM pg_locks WHERE locktype = 'advisory' AND objid = 7 AND NOT granted`,
        );
        return waiting.rowCount > 0;
      });
      await meanwhile();
    } finally {
      await postgres.client.query('SELECT pg_advisory_unlock(7)');
    }
    return answer;
  }
  const overGate = (facts) =>
    `SELECT count(*), sum(f.id) FROM gate LEFT JOIN ${facts} f ON f.k = gate.n`;
  const ALL = [[ROWS, (ROWS * (ROWS + 1)) / 2]];

  before(async () => {
    cluster = await startCluster({ groups: 2, servers: 0, flags: ['--workers', '1'] });
    ({ postgres } = cluster);
    [server, other, steady, fickle] = await Promise.all([
      cluster.add(),
      cluster.add(),
      startWorker([...cluster.flags, '--workers', '2', '--lease', '10s']),
      startWorker([...cluster.flags, '--workers', '1', '--lease', '3s']),
    ]);
    await postgres.client.query(`CREATE SCHEMA shown; CREATE VIEW shown.gate AS
      SELECT n FROM generate_series(0, 999) n, pg_advisory_xact_lock_shared(7) AS held`);
    await server.query(`
      CREATE TABLE facts USING procella AS SELECT g AS id, g * 7 % 1000 AS k, 'note ' || g % 77 AS note
        FROM generate_series(1, ${ROWS}) g;
      CREATE TABLE dims (k int PRIMARY KEY, label text);
      INSERT INTO dims SELECT g, 'label ' || g % 9 FROM generate_series(0, 899) g;
      CREATE SEQUENCE numbers;
      CREATE SERVER source FOREIGN DATA WRAPPER postgres OPTIONS (url '${postgres.url}');
      IMPORT FOREIGN SCHEMA shown FROM SERVER source INTO public`);
    await untilStates('active,active');
  });

  after(async () => {
    await Promise.all([steady, fickle].map((each) => each?.kill()));
    await cluster.stop();
  });

  it('give the answers of a central query, under each join strategy and sort method', async () => {
    const join = `SELECT label, count(*), sum(id), max(note) FROM facts LEFT JOIN dims USING (k)
      GROUP BY 1 ORDER BY 1`;
    const sort = 'SELECT note, id FROM facts WHERE id % 3 = 0 ORDER BY note DESC, id';
    const cases = [
      ...['broadcast', 'shuffle', 'lookup', 'merge'].map((each) => [join, { join_strategy: each }]),
      ...['ovc', 'kernel'].map((each) => [sort, { sort_method: each }]),
    ];
    for (const [sql, settings] of cases) {
      assert.match(await planOf(sql, settings), /\d remote tasks/);
      assert.deepEqual(await rows(sql, settings), await rows(sql, CENTRAL));
    }
    for (const figures of await workers(
      'rows_scanned, bytes_exchanged, bytes_served, bytes_fetched',
    ))
      assert.ok(Math.min(...figures) > 0, String(figures));
    assert.match(await planOf(`ANALYZE ${join}`), /\d+ bytes exchanged, \d+ bytes fetched/);
    await untilClean(steady, fickle);
  });

  it('see a transaction’s own writes, ask their server for values, and report errors', async () => {
    const own = `DELETE FROM dims WHERE k < 400;
      CREATE TABLE fresh USING procella AS SELECT k FROM facts WHERE id <= 20000;
      SELECT count(*) FROM fresh JOIN dims USING (k)`;
    assert.deepEqual(await rows(own, { join_strategy: 'shuffle' }), [[10_000]]);
    const numbered = `SELECT count(DISTINCT n), max(n) FROM (SELECT nextval('numbers') AS n FROM facts
      WHERE id % 1000 = 0) t`;
    assert.deepEqual(await rows(numbered), [[40, 40]]);
    await assert.rejects(rows('SELECT sum(1 / (id - 20000)) FROM facts'), { code: '22012' });
  });

  it('leave users’ files to the server, and exchange rows with it', async () => {
    const file = join(server.files, 'keys.csv');
    writeFileSync(file, 'k\n7\n14\n');
    const sql = `SELECT count(*) FROM facts JOIN read_csv('${file}') USING (k)`;
    assert.deepEqual(await rows(sql, { join_strategy: 'shuffle' }), [[80]]);
    const served = `SELECT bytes_served > 0 FROM sys.workers WHERE role = 'server' AND kind = 'process'`;
    assert.deepEqual(await server.rows(served), [[true]]);
  });

  it('are used by auto only where a scan is worth the further tasks', async () => {
    const planFor = (task_rows) =>
      planOf('SELECT sum(k * id) FROM facts', { execution_mode: 'auto', task_rows });
    assert.match(await planFor('1000'), /remote/);
    assert.doesNotMatch(await planFor('500000'), /remote/);
  });

  it('refuse a peer with the wrong secret, and give a member only what they have offered', async () => {
    const [host, port] = steady.address.split(':');
    const address = { host, port: Number(port) };
    await assert.rejects(new Peers(randomBytes(32)).connect(address, 'tasks'), { code: '08001' });
    const stores = await Promise.all(cluster.urls.map((url) => PostgresStore.open(url)));
    const { secret } = (await arrangeGroups(stores)).cluster;
    await Promise.all(stores.map((store) => store.close()));
    const socket = await new Peers(secret).connect(address, 'parts');
    const channel = new Channel(socket);
    channel.send(join(server.data, 'PITLANE_VERSION'));
    assert.equal(await channel.receive(), 'missing');
    socket.write(Buffer.from([255, 255, 255, 255]));
    assert.equal(await channel.receive(), undefined);
  });

  it('refuse to start on objects that are not the cluster’s', async () => {
    const flags = [...cluster.flags, '--objects', server.files];
    await assert.rejects(startWorker(flags), /does not hold the segments of this database/);
  });

  it('drop what they hold for a server that dies', async () => {
    await untilStates('active,active', other);
    const kill = async () => {
      assert.notDeepEqual(steady.list('temp'), []);
      await other.kill();
    };
    await assert.rejects(gated(overGate('facts'), kill, other));
    await untilClean(steady, fickle);
  });

  it('are given up when silent: rows are sent once, and a volatile query starts over', async () => {
    let scan;
    const volatile = '(SELECT id, floor(random() * 1000)::int AS k FROM facts)';
    const answer = await gated(overGate(volatile), () => {
      fickle.child.kill('SIGSTOP');
      scan = rows('SELECT id FROM facts');
    });
    assert.deepEqual(answer.rows, ALL);
    assert.deepEqual(
      (await scan).flat().sort((a, b) => a - b),
      Array.from({ length: ROWS }, (_, at) => at + 1),
    );
    fickle.child.kill('SIGCONT');
    await untilStates('active,active');
    await untilClean(steady, fickle);
  });

  it('cost a retry of the tasks whose output went with them, when killed', async () => {
    // The lost groups are made of partial ones, some of which are lost too.
    const sql = overGate('(SELECT id, max(k) AS k FROM facts GROUP BY id)');
    const calm = await server.query(sql, { settings: GATED });
    const { rows: answer, stats } = await gated(sql, () => fickle.kill());
    assert.deepEqual(answer, ALL);
    assert.equal(stats.fragments, calm.stats.fragments, 'it did not start over');
    await untilClean(steady);
  });

  it('finish what they have begun on SIGTERM, and then the server works alone', async () => {
    let exit;
    const { rows: lines } = await gated(`EXPLAIN ANALYZE ${overGate('facts')}`, () => {
      exit = steady.kill('SIGTERM');
      return untilStates('draining');
    });
    assert.match(lines.join('\n'), /bytes fetched/);
    assert.doesNotMatch(lines.join('\n'), /retried/);
    assert.equal(await exit, 0);
    assert.doesNotMatch(await planOf(overGate('facts')), /remote/);
    assert.deepEqual(await rows(overGate('facts')), ALL);
  });
});
