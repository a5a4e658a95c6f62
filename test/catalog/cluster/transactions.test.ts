/** Several servers' transaction layers in one process, over real groups, with clocks that disagree. */
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { ClusterAuthority } from '../../../catalog/cluster/authority.ts';
import { joinCluster } from '../../../catalog/cluster/node.ts';
import { rowsPrefix } from '../../../catalog/keyspace.ts';
import { prefixRange } from '../../../catalog/store/key-value.ts';
import { COLLECTION, withDuty } from '../../../catalog/txn/authority.ts';
import { Random } from '../../generator/random.ts';
import { createGroups } from '../../support/cluster.ts';
import { effort } from '../../support/effort.ts';
import { startPostgres } from '../../support/postgres.ts';
import { eventually } from '../../support/server.ts';
import { text, useScratch } from '../store/scratch.ts';
import { pairs, read, write } from '../txn/database.ts';

const TABLES = [1, 2, 3].map(rowsPrefix);
const KEYS = ['home', ...TABLES.flatMap((table) => [...'abcd'].map((row) => table + row))];
const { signal } = new AbortController();

/** The true time lies `behind` microseconds after its earliest, and `ahead` before its latest. */
function clockOf(behind, ahead) {
  const now = () => {
    const time = Math.floor((performance.timeOrigin + performance.now()) * 1000);
    return { earliest: time - behind, latest: time + ahead };
  };
  return { now, whenSynced: async () => now() };
}

describe('transactions in a cluster', () => {
  const scratch = useScratch();
  let postgres;
  let clusters = 0;
  let faults;
  before(async () => (postgres = await startPostgres()));
  after(() => postgres.stop());
  beforeEach(() => (faults = []));
  afterEach(() => assert.deepEqual(faults, []));

  const newGroups = (count) => createGroups(postgres, count, `c${clusters++}_`);
  const onFault = (what, error) => faults.push(`${what}: ${error.stack}`);
  async function join(store, lease = 30_000) {
    const joining = { role: 'server', directory: scratch.directory(), onFault };
    const node = await joinCluster({ store, peerPort: 0, lease }, joining);
    scratch.defer(() => node.close());
    return node;
  }
  async function serve(store, { clock = clockOf(0, 0), waits = true, lease } = {}) {
    const node = await join(store, lease);
    const options = { retentionMs: 0, maxClockErrorMs: 100, waits, onFault };
    const { transactions } = await ClusterAuthority.open(node, clock, options);
    scratch.defer(() => transactions.close());
    return Object.assign(transactions, { node });
  }
  const set = (server, values) => server.run(async (txn) => write(txn, values));
  const get = async (server, key) => (await server.run((txn) => read(txn, key))).result;
  const collect = (server) => withDuty(server.duties, COLLECTION, signal, () => server.collect());

  async function randomTransaction(server, random, name) {
    let log;
    const { timestamp } = await server.run(async (txn) => {
      log = { seen: [], written: {} };
      for (let reads = random.below(3); reads > 0; reads--) {
        const key = random.pick(KEYS);
        if (random.oneIn(3)) await txn.lock([prefixRange(key)], 'exclusive');
        log.seen.push([key, await read(txn, key)]);
      }
      if (random.oneIn(3)) {
        const table = random.pick(TABLES);
        const found = new Map(await pairs(txn.scan(prefixRange(table))));
        for (const key of KEYS) if (key.startsWith(table)) log.seen.push([key, found.get(key)]);
      }
      for (let writes = random.below(3); writes > 0; writes--)
        log.written[random.pick(KEYS)] = random.oneIn(3) ? null : name;
      write(txn, log.written);
    });
    return { ...log, timestamp, hasWritten: Object.keys(log.written).length > 0 };
  }

  it('equal a serial order by timestamp, while ranges move and old versions go', async () => {
    const store = await newGroups(3);
    const servers = await Promise.all([
      serve(store, { clock: clockOf(0, 4000) }),
      serve(store.toReversed(), { clock: clockOf(3000, 0) }),
      serve(store, { clock: clockOf(500, 6000), waits: false }),
    ]);
    const history = [];
    const work = async (server, client) => {
      const random = new Random(client);
      for (let turn = 0; turn < effort(30, 400); turn++)
        history.push(await randomTransaction(server, random, `${client}.${turn}`));
    };
    let [isOver, moves] = [false, 0];
    const stir = async (random) => {
      for (; !isOver; moves++) {
        const [server, key] = [random.pick(servers), random.pick(KEYS.slice(1))];
        if (random.oneIn(3)) await server.placement.split(key, key, signal);
        await server.placement.move(key, random.below(3), signal);
        await Promise.all(servers.map(({ node }) => node.members.renew()));
        await collect(server);
      }
    };
    const working = Promise.all([...servers, ...servers].map(work)).finally(() => (isOver = true));
    await Promise.all([working, stir(new Random(9))]);

    const state = new Map();
    history.sort((a, b) => a.timestamp - b.timestamp || b.hasWritten - a.hasWritten);
    for (const { seen, written, timestamp } of history) {
      assert.deepEqual(
        seen,
        seen.map(([key]) => [key, state.get(key)]),
        `at ${timestamp}`,
      );
      for (const [key, value] of Object.entries(written)) state.set(key, value ?? undefined);
    }
    assert.ok(moves > 0);
    const commits = history.filter(({ hasWritten }) => hasWritten).map((each) => each.timestamp);
    assert.equal(new Set(commits).size, commits.length);
    await eventually('one version of each row is left, in one group', async () => {
      await Promise.all(servers.map(({ node }) => node.members.renew()));
      await collect(servers[0]);
      const requests = ['r', '\0P', '\0W', '\0D', '\0C', '\0L'].map((prefix) => ({
        ...prefixRange(prefix),
        limit: 1000,
      }));
      const left = (
        await Promise.all(servers[0].node.groups.map((each) => each.scan(requests)))
      ).flat(2);
      const wanted = KEYS.slice(1).flatMap((key) => state.get(key) ?? []);
      return String(left.map(({ value }) => text(value)).sort()) === String(wanted.sort());
    });
  });

  it('let a slow one through, though another server keeps writing what it reads', async () => {
    const store = await newGroups(2);
    const [busy, slow] = await Promise.all([serve(store), serve(store)]);
    let isOver = false;
    const writing = (async () => {
      for (let count = 0; !isOver; count++) await set(busy, { [KEYS[1]]: count });
    })();
    await eventually('the writer has begun', () => get(slow, KEYS[1]));
    const { result } = await slow.run(async (txn) => {
      const seen = await read(txn, KEYS[1]);
      await sleep(100);
      write(txn, { copy: seen });
      return seen;
    });
    isOver = true;
    await writing;
    assert.equal(await get(busy, 'copy'), result);
  });

  it('hold another server’s commit behind a fence', async () => {
    const store = await newGroups(1);
    const [here, there] = await Promise.all([serve(store), serve(store)]);
    const fencer = here.begin();
    await fencer.fence('gate');
    const tryToPass = () => {
      const txn = there.begin();
      txn.assume('gate');
      write(txn, { row: 1 });
      return txn.commit({ timeoutMs: 100 });
    };
    await assert.rejects(tryToPass(), { code: '55P03' });
    fencer.rollback();
    await eventually('the fence is gone', () => tryToPass().catch(() => false));
  });

  it('fence off a server that has lost its lease, and hand its duties on', async () => {
    const store = await newGroups(1);
    const [lost, heir] = await Promise.all([serve(store, { lease: 500 }), serve(store)]);
    const txn = lost.begin();
    await read(txn, 'row');
    write(txn, { row: 'stale' });
    let [turns, proceed] = [0];
    const merging = withDuty(lost.duties, 'merge', signal, async (own) => {
      const turn = ++turns;
      if (turn === 1) await new Promise((resolve) => (proceed = resolve));
      await lost.run(async (each) => write(each, { merged: turn }), { signal: own });
    });
    await eventually('it has the duty', () => proceed);
    assert.equal(await heir.duties.take('merge'), undefined);

    const { control } = lost.node;
    let resume;
    const paused = new Promise((resolve) => (resume = resolve));
    const ownWrite = control.write.bind(control);
    control.write = (batch) => paused.then(() => ownWrite(batch));
    let release;
    await eventually('the duty is free', async () => {
      await heir.node.members.renew();
      return (release = await heir.duties.take('merge'));
    });
    resume();
    await assert.rejects(txn.commit(), { code: '40001', detail: /lost its lease/ });
    proceed();
    await set(lost, { row: 'fresh' });
    assert.deepEqual([await get(heir, 'row'), await get(heir, 'merged')], ['fresh', undefined]);
    release();
    await merging;
    assert.equal(await get(heir, 'merged'), '2');
  });

  it('hear of a commit that stayed prepared for long, and let its readers be cancelled', async () => {
    const store = await newGroups(1);
    const [slow, other] = await Promise.all([serve(store), serve(store)]);
    const early = other.begin();
    await read(early, 'row');
    write(early, { copy: 'stale' });
    const [group] = slow.node.groups;
    const ownWrite = group.write.bind(group);
    let decide;
    group.write = (batch) =>
      batch.conditions && !decide
        ? new Promise((resolve) => (decide = resolve)).then(() => ownWrite(batch))
        : ownWrite(batch);
    const committing = set(slow, { row: 'late' });
    await eventually('it is about to decide', () => decide);
    const impatient = { signal: AbortSignal.timeout(200) };
    await assert.rejects(
      other.run((txn) => read(txn, 'row'), impatient),
      { name: 'TimeoutError' },
    );
    await set(other, { elsewhere: 1 });
    decide();
    await committing;
    await assert.rejects(early.commit(), { code: '40001' });
    assert.equal(await get(other, 'row'), 'late');
  });

  it('draw from a counter in order, and never a value twice', async () => {
    const store = await newGroups(1);
    const servers = await Promise.all([serve(store), serve(store)]);
    const draw = (server) => server.counters.change(7, (last = 0n) => last + 1n, 32n);
    for (let turn = 1; turn <= 6; turn++) assert.equal(await draw(servers[turn % 2]), BigInt(turn));
    const burst = async (server) => {
      const values = [];
      while (values.length < 3000) values.push(await draw(server));
      return values;
    };
    assert.equal(new Set((await Promise.all(servers.map(burst))).flat()).size, 6000);
    await servers[0].counters.change(7, () => 10n, 0n);
    assert.equal(await draw(servers[1]), 11n);
  });

  it('refuse stores that do not make up one cluster, and take a new one in', async () => {
    const [first, second, third, other] = await newGroups(4);
    const { urls } = await join([first, second]);
    await join([other]);
    await assert.rejects(join([urls[0]]), /group 1 of the cluster is missing/);
    await assert.rejects(join([urls[1]]), /the first group is missing/);
    await assert.rejects(join([first, first]), /the same database/);
    await assert.rejects(join([first, second, other]), /different clusters/);
    assert.deepEqual((await join([third, second, first])).urls, [...urls, third]);
  });
});
