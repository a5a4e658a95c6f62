/** Isolation, visibility, limits and durability of transactions. */
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { sqlError } from '../../../catalog/errors.ts';
import { prefixRange } from '../../../catalog/store/key-value.ts';
import { bytes, useScratch } from '../store/scratch.ts';
import { gate, openDatabase, pairs, read, write } from './database.ts';

const CONFLICT = { code: '40001' };

describe('transactions', () => {
  const scratch = useScratch();
  let db;
  const begin = (count) => Array.from({ length: count }, () => db.transactions.begin());

  beforeEach(async () => {
    db = await openDatabase(scratch);
    await db.set({ x: 1, y: 1 });
  });

  describe('prevent', () => {
    it('dirty writes, without failing blind ones', async () => {
      const [a, b] = begin(2);
      write(a, { x: 'a' });
      write(b, { x: 'b', y: 'b' });
      write(a, { y: 'a' });
      await Promise.all([a.commit(), b.commit()]);
      assert.deepEqual([await db.read('x'), await db.read('y')], ['b', 'b']);
    });

    it('dirty and intermediate reads', async () => {
      const [a, b] = begin(2);
      write(a, { x: 'aborted' });
      write(b, { x: 'draft' });
      assert.equal(await db.read('x'), '1');
      a.rollback();
      write(b, { x: 'final' });
      await b.commit();
      assert.equal(await db.read('x'), 'final');
    });

    it('lost updates, also against a commit that is still being written', async () => {
      const [a, b] = begin(2);
      for (const txn of [a, b]) write(txn, { x: Number(await read(txn, 'x')) + 1 });
      await Promise.all([a.commit(), assert.rejects(b.commit(), CONFLICT)]);
    });

    it('read skew, without failing the reader', async () => {
      const [reader] = begin(1);
      assert.equal(await read(reader, 'x'), '1');
      await db.set({ x: 0, y: 2 });
      await db.transactions.collect();
      assert.equal(await read(reader, 'y'), '1');
      assert.equal(await reader.commit(), reader.snapshot);
    });

    it('write skew', async () => {
      const [a, b] = begin(2);
      for (const txn of [a, b]) await txn.get(['x', 'y']);
      write(a, { x: 0 });
      write(b, { y: 0 });
      await a.commit();
      await assert.rejects(b.commit(), CONFLICT);
      assert.equal(await db.read('y'), '1');
    });

    it('phantoms, even in a large commit', async () => {
      const [a, b, c] = begin(3);
      for (const txn of [a, b]) assert.deepEqual(await pairs(txn.scan(prefixRange('p'))), []);
      await read(c, 'p150');
      for (let n = 100; n < 200; n++) write(a, { [`p${n}`]: 1 });
      await a.commit();
      for (const txn of [b, c]) {
        write(txn, { z: 1 });
        await assert.rejects(txn.commit(), CONFLICT);
      }
    });

    it('commits that depend on a range discarded since', async () => {
      const [byKey, byRange, elsewhere, dropper] = begin(4);
      await read(byKey, 'x');
      byRange.view([{ start: 'w', end: 'x\x00' }]);
      elsewhere.view([prefixRange('y')]);
      for (const txn of [byKey, byRange, elsewhere]) write(txn, { z: 1 });
      dropper.discard(prefixRange('x'));
      await dropper.commit();
      await assert.rejects(byKey.commit(), CONFLICT);
      await assert.rejects(byRange.commit(), CONFLICT);
      await elsewhere.commit();
    });
  });

  it('are acknowledged and seen only once every earlier commit is synced', async () => {
    const { write: realWrite } = db.store;
    const slow = gate();
    db.store.write = (batch) => {
      db.store.write = realWrite;
      return realWrite(batch).then(() => slow.opened);
    };
    const [a, b] = begin(2);
    write(a, { x: 2 });
    write(b, { y: 2 });
    let acknowledged = false;
    const commits = Promise.all([a.commit(), b.commit().then(() => (acknowledged = true))]);
    await realWrite({ changes: [] });
    await sleep(5);
    assert.deepEqual([await db.read('x'), await db.read('y'), acknowledged], ['1', '1', false]);
    assert.equal(db.transactions.horizon(), a.snapshot);
    const closing = db.transactions
      .close()
      .then(() => assert.equal(db.transactions.horizon() > b.snapshot, true));
    assert.throws(() => begin(1), { code: '57P01' });
    slow.open();
    await commits;
    await closing;
  });

  it('carry on after the store fails a commit', async () => {
    const { write: realWrite } = db.store;
    db.store.write = () => Promise.reject(sqlError('diskFull', 'no space'));
    await assert.rejects(db.set({ x: 2 }), { code: '53100' });
    db.store.write = realWrite;
    await db.set({ y: 2 });
    assert.deepEqual([await db.read('x'), await db.read('y')], ['1', '2']);
  });

  it('move the horizon past ended transactions, though the clock stands still', async () => {
    db = await openDatabase(scratch, { clock: () => 5 });
    const [a, b] = begin(2);
    assert.equal(db.transactions.horizon(), a.snapshot);
    a.rollback();
    assert.equal(db.transactions.horizon(), b.snapshot);
    await b.commit();
    assert.ok(db.transactions.horizon() > b.snapshot);
  });

  it('refuse use after their end', async () => {
    const [txn] = begin(1);
    const pages = txn.scan(prefixRange('x'));
    txn.rollback();
    txn.rollback();
    await assert.rejects(pairs(pages), /has ended/);
    await assert.rejects(txn.commit(), /has ended/);
    assert.throws(() => write(txn, { x: 2 }), /has ended/);
  });

  it('refuse a key that is too long, and take the longest', async () => {
    const longest = 'k'.repeat(db.store.maxKeyBytes - 8);
    assert.throws(() => write(begin(1)[0], { [`${longest}k`]: 1 }), { code: '54000' });
    await db.set({ [longest]: 1 });
    assert.deepEqual([await db.read(longest), await db.read(longest + longest)], ['1', undefined]);
  });

  it('refuse too many writes, counting a rewritten key once', async () => {
    db = await openDatabase(scratch, { maxWriteBytes: 10_000 });
    const [txn] = begin(1);
    for (let n = 0; n < 100; n++) txn.put('same', new Uint8Array(5000));
    const fill = () => Array.from({ length: 100 }, (_, n) => txn.put(`k${n + 100}`, bytes('')));
    assert.throws(fill, { code: '54000', hint: /smaller transactions/ });
  });

  it('lose nothing acknowledged, and nothing in part, to SIGKILL', async () => {
    const directory = scratch.directory();
    for (const commits of [30, 75]) {
      const child = scratch.child(new URL('transfers.ts', import.meta.url), [directory]);
      let [acknowledged, seen] = [0, 0];
      for await (const line of child.lines) {
        acknowledged = Math.max(acknowledged, Number(line));
        if (++seen === commits) void child.kill();
      }
      assert.deepEqual(await child.exited, [null, 'SIGKILL'], child.errors());
      db = await openDatabase(scratch, {}, directory);
      const credit = Number(await db.read('credit'));
      assert.ok(credit >= acknowledged && acknowledged >= commits);
      assert.equal(Number(await db.read('debit')), -credit);
      await db.close();
    }
  });
});
