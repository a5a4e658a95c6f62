/** Retention, reading the past, journals and fences. */
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { prefixRange } from '../../../catalog/store/key-value.ts';
import { readAdded, readRemoved } from '../../../catalog/txn/differences.ts';
import { useScratch } from '../store/scratch.ts';
import { openDatabase, pairs, read, write } from './database.ts';

const SECOND = 1_000_000;
const ROWS = prefixRange('r');
const keyOf = (n) => `r${String(n).padStart(6, '0')}`;

describe('the past', () => {
  const scratch = useScratch();
  let now;
  let db;
  const open = async (retentionMs, directory) =>
    (db = await openDatabase(scratch, { clock: () => now, retentionMs }, directory));
  const reopen = (retentionMs) => db.close().then(() => open(retentionMs, db.directory));
  const readAt = async (timestamp, key) => {
    const txn = await db.transactions.beginAt(timestamp);
    return read(txn, key).finally(() => txn.rollback());
  };
  const journaled = async (values, removed = 0) => {
    const body = async (txn) => {
      txn.keepJournal('j', ROWS, removed);
      write(txn, values);
    };
    return (await db.transactions.run(body)).timestamp;
  };

  beforeEach(async () => {
    now = 100 * SECOND;
    await open(10_000);
  });

  it('is kept for the retention, and for as long as it is being read', async () => {
    const { timestamp } = await db.set({ a: 'old' });
    await db.set({ a: 'new' });
    now += 9 * SECOND;
    await db.transactions.collect();
    const reader = await db.transactions.beginAt(timestamp);
    now += 60 * SECOND;
    await db.transactions.collect();
    assert.equal(await read(reader, 'a'), 'old');
    await assert.rejects(readAt(timestamp, 'a'), { code: '72000' });
    await assert.rejects(readAt(now + SECOND, 'a'), { code: '22023' });
    write(reader, { a: 'never' });
    await assert.rejects(reader.commit(), { code: '25006' });
    await db.transactions.collect();
    assert.equal((await db.storedKeys()).length, 1);
  });

  it('stays gone under a longer retention and an earlier clock', async () => {
    const { timestamp } = await db.set({ a: 'old' });
    await db.set({ a: 'new' });
    now += 60 * SECOND;
    await db.transactions.collect();
    now -= 60 * SECOND;
    await reopen(3_600_000);
    await assert.rejects(readAt(timestamp, 'a'), { code: '72000' });
  });

  it('does not change once read, even across a restart with an earlier clock', async () => {
    await db.set({ a: 'old' });
    const asked = (now += 5 * SECOND);
    assert.equal(await readAt(asked, 'a'), 'old');
    now -= 4 * SECOND;
    await reopen(10_000);
    await db.set({ a: 'new' });
    assert.equal(await readAt(asked, 'a'), 'old');
  });

  it('is followed from a journal, which knows when it has lost a change', async () => {
    const first = await journaled({ r1: 'a' });
    now += 60 * SECOND;
    await db.transactions.collect();
    let txn = db.transactions.begin();
    const traffic = await db.countTraffic(async () =>
      assert.deepEqual(await txn.changesSince('j', first), []),
    );
    assert.deepEqual(traffic, { scans: 1, entries: 0 });
    assert.equal(await txn.changesSince('j', first - 1), undefined);
    txn.rollback();

    await journaled({ r1: 'b' }, 1);
    txn = db.transactions.begin();
    assert.equal((await txn.changesSince('j', first)).length, 1);
    now += 60 * SECOND;
    await db.transactions.collect();
    const removed = readRemoved(db.store, txn.view([ROWS]), first);
    assert.deepEqual(await pairs(removed), [['r1', 'a']]);
    txn.rollback();
  });

  it('differs from the present by just what a journal leads to', async () => {
    const batch = fc.record({
      first: fc.nat(3000),
      stride: fc.integer({ min: 1, max: 3 }),
      count: fc.constantFrom(1, 5, 1100, 2500),
      deletes: fc.boolean(),
    });
    const model = new Map();
    let round = 0;
    const check = async (batches) => {
      const before = new Map(model);
      const since = await journaled({});
      const txn = await batches.reduce(async (earlier, { first, stride, count, deletes }) => {
        await (await earlier)?.commit();
        const next = db.transactions.begin();
        const keys = Array.from({ length: count }, (_, n) => keyOf(first + n * stride));
        const value = deletes ? null : `v${round++}`;
        next.keepJournal('j', ROWS, keys.filter((key) => model.has(key)).length);
        write(next, Object.fromEntries(keys.map((key) => [key, value])));
        for (const key of keys)
          if (deletes) model.delete(key);
          else model.set(key, value);
        return next;
      }, undefined);
      const changes = await txn.changesSince('j', since);
      const viewOf = (side) => txn.view(changes.flatMap((each) => (each[side] ? each.ranges : [])));
      const less = (a, b) => [...a].filter(([key, value]) => b.get(key) !== value).sort();
      assert.deepEqual(
        await pairs(readAdded(db.store, viewOf('added'), since)),
        less(model, before),
      );
      assert.deepEqual(
        await pairs(readRemoved(db.store, viewOf('removed'), since)),
        less(before, model),
      );
      await txn.commit();
    };
    const batches = fc.array(batch, { minLength: 1, maxLength: 3 });
    await fc.assert(fc.asyncProperty(batches, check), { seed: 1, numRuns: 10, endOnFailure: true });
  });
});

describe('a fence', () => {
  const scratch = useScratch();
  let db;
  const relying = (key, values) => {
    const txn = db.transactions.begin();
    txn.dependOn(key);
    write(txn, values);
    return txn;
  };

  beforeEach(async () => {
    db = await openDatabase(scratch);
  });

  it('keeps those that rely on the key waiting, to meet the outcome', async () => {
    for (const commits of [false, true]) {
      const holder = relying('d', { d: 'changed' });
      await holder.fence('d');
      const outcome = relying('d', { a: 'x' })
        .commit()
        .then(
          () => 'done',
          ({ code }) => code,
        );
      await relying('e', { b: 'x' }).commit();
      assert.equal(await Promise.race([outcome, sleep(10, 'waits')]), 'waits');
      await (commits ? holder.commit() : holder.rollback());
      assert.equal(await outcome, commits ? '40001' : 'done');
    }
  });

  it('lets a waiter be cancelled, and fails the younger of two that fence each other', async () => {
    const [holder, rival] = [relying('e', { d: 'x' }), relying('d', { e: 'x' })];
    await Promise.all([holder.fence('d'), rival.fence('e')]);
    await assert.rejects(relying('d', { a: 'x' }).commit({ signal: AbortSignal.timeout(5) }), {
      name: 'TimeoutError',
    });
    await Promise.all([assert.rejects(rival.commit(), { code: '40001' }), holder.commit()]);
    assert.equal(await db.read('a'), undefined);
  });
});
