/** Key and range locks: who waits, who is wounded, and when a snapshot may move. */
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { prefixRange } from '../../../catalog/store/key-value.ts';
import { mergeRanges, RangeSet } from '../../../catalog/txn/ranges.ts';
import { useScratch } from '../store/scratch.ts';
import { openDatabase, read, write } from './database.ts';

const CONFLICT = { code: '40001' };

const lock = (txn, prefix, mode = 'exclusive', patience = {}) =>
  txn.lock([prefixRange(prefix)], mode, patience);
const waits = async (work) => (await Promise.race([work, sleep(15, 'waits')])) === 'waits';

describe('locks', () => {
  const scratch = useScratch();
  let db;
  let older;
  let younger;

  beforeEach(async () => {
    db = await openDatabase(scratch, { maxIdleMs: 100 });
    await db.set({ a1: 'a', b1: 'b' });
    [older, younger] = [db.transactions.begin(), db.transactions.begin()];
  });

  it('make the younger wait, and then show it the latest version', async () => {
    await read(younger, 'b1');
    await lock(older, 'a1');
    write(older, { a1: 'new' });
    const locked = lock(younger, 'a');
    assert.ok(await waits(locked));
    await Promise.all([older.commit(), locked]);
    assert.equal(await read(younger, 'a1'), 'new');
    write(younger, { a1: 'newer' });
    await younger.commit();
  });

  it('move no snapshot past a change to what was read, tracked or not', async () => {
    await read(older, 'b1');
    await younger.get(['b1'], { untracked: true });
    await db.set({ a1: 'new', b1: 'new' });
    for (const txn of [older, younger]) await assert.rejects(lock(txn, 'a1', 'shared'), CONFLICT);
  });

  it('give way to a few ranges when they are many, once the gaps are free', async () => {
    const keys = Array.from({ length: 33_000 }, (_, at) => `k${100_000 + 2 * at}`);
    await lock(older, 'k100001');
    await younger.lock(keys.map(prefixRange), 'exclusive');
    const locked = lock(younger, 'z');
    assert.ok(await waits(locked));
    older.rollback();
    await locked;
    assert.ok(younger.locker.held.exclusive.ranges.length < 5000);
    const other = db.transactions.begin();
    await lock(other, 'a1');
    await assert.rejects(lock(other, keys.at(-1), 'shared', { timeoutMs: 0 }), { code: '55P03' });
  });

  it('hold an assumption to the first snapshot', async () => {
    await db.set({ a1: 'new', b1: 'new' });
    await lock(older, 'a1');
    older.assume('b1');
    write(older, { a1: 'newer' });
    await assert.rejects(older.commit(), CONFLICT);
  });

  it('keep a phantom out of a range, and let readers and other writers by', async () => {
    await lock(older, 'a', 'shared');
    await lock(younger, 'a', 'shared');
    younger.rollback();
    const phantom = db.set({ a2: 'x' });
    assert.ok(await waits(phantom));
    await db.set({ b2: 'x' });
    assert.equal(await db.read('a2'), undefined);
    older.rollback();
    await phantom;
  });

  it('let the older wound the younger, unless that ends soon', async () => {
    await lock(younger, 'a1');
    await lock(older, 'a1');
    await assert.rejects(read(younger, 'a1'), CONFLICT);
    await assert.rejects(younger.commit(), CONFLICT);
    const quick = db.transactions.begin();
    await lock(quick, 'b1');
    write(quick, { b1: 'quick' });
    await Promise.all([lock(older, 'b1'), sleep(5).then(() => quick.commit())]);
    assert.equal(await read(older, 'b1'), 'quick');
  });

  it('end a deadlock at the cost of the younger', async () => {
    await Promise.all([lock(older, 'a1'), lock(younger, 'b1')]);
    await Promise.all([assert.rejects(lock(younger, 'a1'), CONFLICT), lock(older, 'b1')]);
  });

  it('are granted oldest first, and a reader does not pass a waiting writer', async () => {
    const [third, fourth] = [db.transactions.begin(), db.transactions.begin()];
    await lock(older, 'a1', 'shared');
    const order = [];
    const take = (txn, mode) => lock(txn, 'a1', mode).then(() => (order.push(txn), txn.rollback()));
    const all = [take(third), take(younger), take(fourth, 'shared')];
    older.rollback();
    await Promise.all(all);
    assert.deepEqual(
      order.map((txn) => [younger, third, fourth].indexOf(txn)),
      [0, 1, 2],
    );
  });

  it('are waited for no longer than the caller allows', async () => {
    await lock(older, 'a1');
    for (const timeoutMs of [0, 5])
      await assert.rejects(lock(younger, 'a1', 'shared', { timeoutMs }), { code: '55P03' });
    await assert.rejects(lock(younger, 'a1', 'shared', { signal: AbortSignal.timeout(5) }), {
      name: 'TimeoutError',
    });
    await lock(younger, 'b1');
  });

  it('are taken from an older transaction that has been abandoned', async () => {
    const attempts = db.transactions.attempts();
    const abandoned = attempts.begin();
    await lock(abandoned, 'a1');
    attempts.pause();
    await db.set({ a1: 'new' });
    await assert.rejects(abandoned.commit(), CONFLICT);
  });

  it('are kept as sets of ranges that agree with a plain merge', () => {
    const key = fc.nat(40).map((code) => String.fromCharCode(code + 65));
    const ranges = fc.array(fc.record({ start: key, end: key }), { maxLength: 20 });
    const property = fc.property(fc.array(ranges), ranges, (groups, others) => {
      const [set, other] = [new RangeSet(), new RangeSet()];
      for (const group of groups) set.add(group);
      other.add(others);
      assert.deepEqual(set.ranges, mergeRanges(groups.flat()));
      const meet = (a) => other.ranges.some((b) => a.start < b.end && b.start < a.end);
      assert.equal(set.meets(other), set.ranges.some(meet));
    });
    fc.assert(property, { seed: 1 });
  });
});
