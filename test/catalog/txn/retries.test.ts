/** `run` under contention: progress, fairness and cancellation. */
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { sqlError } from '../../../catalog/errors.ts';
import { prefixRange } from '../../../catalog/store/key-value.ts';
import { useScratch } from '../store/scratch.ts';
import { gate, openDatabase, pairs, read, write } from './database.ts';

async function add(txn, key, amount = 1) {
  const value = Number((await read(txn, key)) ?? 0) + amount;
  write(txn, { [key]: value });
  return value;
}

describe('running a transaction', () => {
  const scratch = useScratch();
  let db;
  const run = (body, options) => db.transactions.run(body, options);

  beforeEach(async () => {
    db = await openDatabase(scratch);
  });

  /** Starts a transaction that loses once on `key`, and then stays in its retry until finished. */
  async function holdRetry(key) {
    const [retrying, finish] = [gate(), gate()];
    let attempts = 0;
    const done = run(async (txn) => {
      await add(txn, key);
      if (++attempts === 1) return db.set({ [key]: 0 });
      retrying.open();
      await finish.opened;
    });
    await retrying.opened;
    return () => (finish.open(), done);
  }

  it('lets 50 increments of one key through, each within two attempts', async () => {
    let attempts = 0;
    const increment = () => run((txn) => (attempts++, add(txn, 'n')));
    const runs = await Promise.all(Array.from({ length: 50 }, increment));
    runs.sort((a, b) => a.timestamp - b.timestamp);
    assert.deepEqual(
      runs.map(({ result }) => result),
      runs.map((_, index) => index + 1),
    );
    assert.equal(attempts, 99);
  });

  it('gives concurrent transfers the results of running them in timestamp order', async () => {
    const account = fc.constantFrom('a1', 'a2', 'a3', 'a4', 'a5', 'a6');
    const plans = fc.sample(fc.tuple(account, account, fc.nat(2)), { seed: 1, numRuns: 300 });
    const history = [];
    const client = async () => {
      for (let plan; (plan = plans.pop());) {
        const [from, to, pause] = plan;
        const outcome = await run(async (txn) => {
          const debited = await add(txn, from, -1);
          if (pause) await sleep(pause);
          return [debited, await add(txn, to)];
        });
        history.push({ from, to, ...outcome });
        const { result } = await run((txn) => pairs(txn.scan(prefixRange('a'))));
        assert.equal(
          result.reduce((sum, [, value]) => sum + Number(value), 0),
          0,
        );
        if (pause === 2) await db.transactions.collect();
      }
    };
    await Promise.all(Array.from({ length: 12 }, client));
    const balances = { a1: 0, a2: 0, a3: 0, a4: 0, a5: 0, a6: 0 };
    assert.equal(history.length, 300);
    for (const { from, to, result } of history.sort((a, b) => a.timestamp - b.timestamp)) {
      assert.deepEqual(result, [--balances[from], ++balances[to]]);
    }
  });

  it('does not starve a slow transaction among quick ones', async () => {
    let [running, attempts] = [true, 0];
    const quick = Array.from({ length: 5 }, async () => {
      while (running) await run((txn) => add(txn, 'n'));
    });
    await run(async (txn) => {
      attempts++;
      await sleep(30);
      await add(txn, 'n');
    });
    running = false;
    await Promise.all(quick);
    assert.ok(attempts <= 3, `${attempts} attempts`);
  });

  it('does not starve one that reads a different key each time', async () => {
    let attempts = 0;
    await run(async (txn) => {
      const key = `k${100 + attempts++}`;
      const rival = db.transactions.begin();
      write(rival, { [key]: 1 });
      await rival.commit({ timeoutMs: 0 }).catch((error) => assert.equal(error.code, '55P03'));
      await add(txn, key);
    });
    assert.equal(attempts, 9);
  });

  it('holds up only the writers of what a retry read', async () => {
    const finish = await holdRetry('n');
    const blocked = run((txn) => add(txn, 'n'));
    await Promise.all([1, 2, 3].map(() => run((txn) => add(txn, 'other'))));
    assert.deepEqual([await db.read('n'), await db.read('other')], ['0', '3']);
    await finish();
    assert.equal((await blocked).result, 2);
  });

  it('lets a retry wait for a writer that it would have held up', async () => {
    let attempts = 0;
    await run(async (txn) => {
      await add(txn, 'n');
      if (++attempts <= 2) await txn.awaitOthers(db.set({ n: 10 * attempts }));
    });
    assert.equal(await db.read('n'), '21');
  });

  it('stops waiting for its turn when the signal fires', async () => {
    const finish = await holdRetry('n');
    const controller = new AbortController();
    const waiting = run((txn) => add(txn, 'n'), { signal: controller.signal });
    await sleep(5);
    controller.abort(new Error('cancelled'));
    await assert.rejects(waiting, /cancelled/);
    await finish();
    assert.equal((await run((txn) => add(txn, 'n'))).result, 2);
  });

  it('commits nothing after the signal or an error, and frees the snapshot', async () => {
    const controller = new AbortController();
    let snapshot;
    const body = (ending) => async (txn) => {
      snapshot = txn.snapshot;
      write(txn, { n: 1 });
      ending();
    };
    await assert.rejects(run(body(() => assert.fail('broken'))), /broken/);
    const cancel = () => controller.abort(new Error('cancelled'));
    await assert.rejects(run(body(cancel), { signal: controller.signal }), /cancelled/);
    assert.ok(db.transactions.horizon() > snapshot);
    assert.equal(await db.read('n'), undefined);
  });

  it('retries a body that always fails only while it may', async () => {
    let attempts = 0;
    const body = async () => {
      attempts++;
      throw sqlError('serializationFailure', 'lost');
    };
    await assert.rejects(run(body, { canRetry: () => attempts < 3 }), { code: '40001' });
    assert.equal(attempts, 3);
    const controller = new AbortController();
    setTimeout(() => controller.abort(new Error('cancelled')), 5);
    await assert.rejects(run(body, { signal: controller.signal }), /cancelled/);
  });
});
