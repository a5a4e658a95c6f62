/** Reading and collecting many keys and many versions, judged by the traffic to the store. */
import assert from 'node:assert/strict';
import { prefixRange } from '../../../catalog/store/key-value.ts';
import { readView } from '../../../catalog/txn/versions.ts';
import { useScratch } from '../store/scratch.ts';
import { openDatabase, pairs, read, write } from './database.ts';

const numbers = (count) => Array.from({ length: count }, (_, n) => n);
const keyOf = (n, table = 't') => table + String(n).padStart(5, '0');
const rows = (ns, value, table) => Object.fromEntries(ns.map((n) => [keyOf(n, table), value]));

describe('versions', () => {
  const scratch = useScratch();
  let db;
  const rewrite = (key, count) => Promise.all(numbers(count).map((n) => db.set({ [key]: n })));
  const versionCount = async () => (await db.storedKeys()).length;

  beforeEach(async () => {
    db = await openDatabase(scratch);
  });

  it('come in bounded pages, merged with own writes, while other work goes on', async () => {
    const model = rows(
      numbers(5000).map((n) => 2 * n),
      'old',
    );
    await db.set(model);
    const txn = db.transactions.begin();
    for (const [stride, value] of [
      [3, 'new'],
      [5, null],
      [700, 'newer'],
    ]) {
      const changes = rows(
        numbers(Math.floor(20_000 / stride)).map((n) => n * stride),
        value,
      );
      write(txn, changes);
      Object.assign(model, changes);
      const expected = Object.keys(model)
        .sort()
        .filter((key) => model[key])
        .map((key) => [key, model[key]]);
      assert.deepEqual(await pairs(txn.scan(prefixRange('t'))), expected);
    }
    for (const reader of [txn, db.transactions.begin()]) {
      let turned = false;
      setImmediate(() => (turned = true));
      for await (const page of reader.scan(prefixRange('t'))) {
        assert.ok(page.length > 0 && page.length <= 2048);
      }
      assert.ok(turned);
    }
  });

  it('of thousands of single keys are read in a few requests', async () => {
    for (const value of ['a', 'b', 'c']) await db.set(rows(numbers(6000), value));
    const keys = numbers(4000).map((n) => keyOf(2 * n));
    const view = db.transactions.begin().view(keys.map(prefixRange));
    const expected = keys.slice(0, 3000).map((key) => [key, 'c']);
    const { scans } = await db.countTraffic(async () => {
      assert.deepEqual(await pairs(readView(db.store, view)), expected);
    });
    assert.ok(scans <= 10, `${scans} requests`);
  });

  it('of one key, thousands on both sides of the snapshot, are sought past', async () => {
    await db.set({ ta: 'first', tz: 'last' });
    await rewrite('tm', 2000);
    const txn = db.transactions.begin();
    await rewrite('tm', 1500);
    const { entries } = await db.countTraffic(async () => {
      assert.equal(await read(txn, 'tm'), '1999');
      const expected = Object.entries({ ta: 'first', tm: '1999', tz: 'last' });
      assert.deepEqual(await pairs(txn.scan(prefixRange('t'))), expected);
    });
    assert.ok(entries < 100, `${entries} entries`);
    await db.transactions.collect();
    assert.equal(await read(txn, 'tm'), '1999');
    txn.rollback();
    await db.transactions.collect();
    assert.equal(await versionCount(), 3);
  });

  it('are collected without visiting keys that were only inserted', async () => {
    const inserted = rows(numbers(5000), 'v');
    await db.transactions.run(async (txn) => {
      await txn.get(Object.keys(inserted));
      write(txn, inserted);
    });
    assert.equal(await versionCount(), 5000);
    await db.set({ [keyOf(1)]: 'w', [keyOf(2)]: null });
    const { entries } = await db.countTraffic(() => db.transactions.collect());
    assert.ok(entries < 10, `${entries} entries`);
    assert.equal(await versionCount(), 4999);
  });

  it('never come back from under a tombstone between batches of collection', async () => {
    for (const value of [1, 2, 3, 4, 5, 6, null]) await db.set(rows(numbers(50), value));
    await db.set(rows(numbers(3000), null, 'u'));
    const { write: realWrite } = db.store;
    let batches = 0;
    db.store.write = async (batch) => {
      await realWrite(batch);
      batches++;
      const { result } = await db.transactions.run((txn) => pairs(txn.scan(prefixRange('t'))));
      assert.deepEqual(result, []);
    };
    await db.transactions.collect();
    assert.ok(batches > 2);
    assert.equal(await versionCount(), 0);
  });

  it('in a discarded range outlive older snapshots and a restart, then go', async () => {
    await db.set({ ...rows(numbers(5000), 'v'), s: 'before', u: 'after' });
    const reader = db.transactions.begin();
    await db.transactions.run(async (txn) => txn.discard({ start: 's\x00', end: keyOf(4999) }));
    await db.transactions.collect();
    assert.equal((await pairs(reader.scan(prefixRange('t')))).length, 5000);
    await db.close();
    db = await openDatabase(scratch, {}, db.directory);
    await Promise.all([db.transactions.collect(), db.transactions.collect()]);
    const kept = (await db.storedKeys()).map((key) => key.slice(0, -8));
    assert.deepEqual(kept, ['s', keyOf(4999), 'u']);
  });
});
