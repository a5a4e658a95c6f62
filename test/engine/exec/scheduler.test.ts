/** The scheduler on real worker threads, over splits that fail, stall or kill their worker. */
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { INT4 } from '../../../catalog/types.ts';
import { rowsOfBatch } from '../../../catalog/values/value.ts';
import { Scheduler } from '../../../engine/exec/scheduler.ts';
import { spooledExchanges } from '../../../engine/exec/spool.ts';
import { Ids } from '../../../engine/plan/build.ts';
import { cutFragments } from '../../../engine/plan/fragments.ts';
import { environment } from '../../generator/binding.ts';
import { eventually } from '../../support/server.ts';
import { startFaultyPool } from './faulty-pool.ts';

describe('the scheduler', () => {
  let pool, directory, close;
  let lastName = 0;

  const splitsOf = (count, special = {}) =>
    Array.from({ length: count }, (_, place) => ({ name: ++lastName, ...special[place] }));
  const hasBeenRead = ({ name }) => readdirSync(directory).includes(`read-${name}`);
  const leftovers = () => readdirSync(directory).filter((name) => !name.startsWith('read-'));

  /** Scans the splits, one to a task, and gives each row's split and thread. */
  async function scan(splits, { isGathered = true, onOutput } = {}) {
    const ids = new Ids();
    const columns = ['split', 'thread'].map((name, field) => ({
      ...ids.column(name, INT4),
      field,
    }));
    const table = { connector: 'faulty', name: 'faulty', fields: columns, handle: null };
    const input = { kind: 'scan', id: 1, table, columns, filters: [], access: { share: 'splits' } };
    const affinities = splits.map(({ name }) => String(name));
    const connector = { planScan: async () => ({ splits, affinities, estimatedRows: 1 }) };
    const controller = new AbortController();
    const scheduler = new Scheduler(
      {
        query: {
          ...environment,
          connectors: { all: new Map([['faulty', connector]]) },
        },
        capacity: { workers: 2, memory: 2 ** 27, taskRows: 1 },
        statistics: new Map([[1, { rows: 1000, rowCost: 1 }]]),
        pool,
        exchanges: spooledExchanges(directory),
        ids,
      },
      controller,
    );
    const rows = [];
    const plan = isGathered ? { kind: 'exchange', type: 'gather', input, rows: 1 } : input;
    try {
      await scheduler.deliver(cutFragments(plan, ids), {
        sink: { kind: 'batches' },
        onOutput: onOutput ?? ((batch) => void rows.push(...rowsOfBatch(batch))),
      });
    } finally {
      await scheduler.close();
    }
    if (!onOutput) {
      assert.deepEqual(
        rows.map(([split]) => split),
        splits.map(({ name }) => name),
      );
    }
    return { threads: rows.map(([, thread]) => thread), ...scheduler.runs[0].profile };
  }

  before(async () => {
    ({ pool, directory, close } = await startFaultyPool(2));
    await scan(splitsOf(2));
  });

  afterEach(() => eventually('no exchange is left', () => leftovers().length === 0));
  after(() => close());

  it('gives the remaining splits to the worker that is free', async () => {
    const [slow, ...others] = splitsOf(6);
    const always = ['outwait', { names: others.map(({ name }) => name), count: 4 }];
    const { threads } = await scan([{ ...slow, always }, ...others]);
    assert.ok(threads.filter((thread) => thread === threads[1]).length > 3, String(threads));
  });

  it('gives a split to the worker that read it last', async () => {
    const slow = { once: ['stall', 100] };
    let [splits, threads] = [];
    await eventually('each worker has read one split, and no more', async () => {
      splits = splitsOf(2, { 0: slow, 1: slow });
      const first = await scan(splits);
      threads = first.threads;
      return first.backups === 0 && threads[0] !== threads[1];
    });
    assert.deepEqual((await scan(splits.toReversed())).threads, threads.toReversed());
  });

  it('backs up a straggler, and counts its rows once', async () => {
    const { threads, backups } = await scan(splitsOf(2, { 0: { once: ['stall', 2000] } }));
    assert.equal(backups, 1);
    assert.equal(threads[0], threads[1]);
    await scan(splitsOf(2), { isGathered: false });
  });

  it('retries a task whose worker dies, or that fails to read', async () => {
    const splits = splitsOf(4, { 0: { once: ['fail', 'ioError'] }, 3: { once: ['exit'] } });
    const { retries, backups } = await scan(splits, { isGathered: false });
    assert.deepEqual([retries, backups], [2, 0]);
  });

  it('retries alone a task that ran out of memory beside another', async () => {
    const { signal } = new AbortController();
    const hog = await pool.admission.admit({ isShort: false, memory: 1, patienceMs: 0 }, signal);
    const other = await pool.admission.admit({ isShort: false, memory: 1, patienceMs: 0 }, signal);
    const [split] = splitsOf(1, { 0: { once: ['fail', 'outOfMemory'] } });
    let isDone = false;
    const scanning = scan([split]).finally(() => (isDone = true));
    await eventually('it has failed once', () => hasBeenRead(split));
    await sleep(100);
    assert.equal(isDone, false);
    hog.end();
    other.end();
    assert.equal((await scanning).retries, 1);
  });

  it("gives up on a fault that stays, and at once on one of the query's own", async () => {
    const failing = (...fault) => scan(splitsOf(4, { 1: { [fault[0]]: ['fail', fault[1]] } }));
    await assert.rejects(failing('always', 'ioError'), { code: '58030' });
    await assert.rejects(failing('once', 'divisionByZero'), { code: '22012' });
  });

  it('starts no further task while the client is behind', async () => {
    const splits = splitsOf(6).map((split) => ({ ...split, rows: 50_000 }));
    let catchUp;
    const behind = new Promise((resolve) => (catchUp = resolve));
    const seen = new Set();
    const onOutput = (batch) => behind.then(() => seen.add(batch.columns[0][0]));
    const scanning = scan(splits, { isGathered: false, onOutput });
    await eventually('both workers have begun', () => splits.slice(0, 2).every(hasBeenRead));
    await sleep(200);
    assert.equal(splits.filter(hasBeenRead).length, 2);
    catchUp();
    assert.equal((await scanning).rows, 300_000);
    assert.deepEqual(
      [...seen],
      splits.map(({ name }) => name),
    );
  });
});
