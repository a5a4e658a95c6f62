/** Transactions that spill: seeded histories against a model, and their dealings with others. */
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { prefixRange } from '../../../catalog/store/key-value.ts';
import { readViewBackward } from '../../../catalog/txn/backward.ts';
import { RecentCommits } from '../../../catalog/txn/conflicts.ts';
import { readAdded, readRemoved } from '../../../catalog/txn/differences.ts';
import { writesWithin } from '../../../catalog/txn/read-set.ts';
import { UNCOMMITTED } from '../../../catalog/txn/transaction.ts';
import { readView } from '../../../catalog/txn/versions.ts';
import { bytes, text, useScratch } from '../store/scratch.ts';
import { openDatabase, pairs, read, write } from './database.ts';

/** Keys that start with `c` stay in the buffer. */
const KEYS = ['a1', 'a2', 'a3', 'b1', 'b2', 'c1', 'c2'];
const ALL = { start: 'a', end: 'd' };
const TINY = { spillBytes: 1, regionOf: (key) => (key < 'c' ? key[0] : undefined) };
const NO_WAIT = { timeoutMs: 0 };
const spill = (txn, patience = {}, hasOnlyAdded = false) => txn.spill(() => patience, hasOnlyAdded);

const step = (weight, kind, fields = {}) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), slot: fc.constantFrom(0, 0, 0, 1), ...fields }),
});
const history = fc.array(
  fc.oneof(
    step(24, 'write', { key: fc.constantFrom(...KEYS), isDelete: fc.boolean() }),
    step(12, 'spill'),
    step(5, 'get', { keys: fc.subarray(KEYS) }),
    step(3, 'view'),
    step(5, 'savepoint'),
    step(4, 'rollbackTo', { which: fc.nat() }),
    step(1, 'release'),
    step(5, 'commit'),
    step(1, 'rollback'),
    step(3, 'collect'),
    step(3, 'past', { which: fc.nat() }),
    step(1, 'reopen'),
  ),
  { minLength: 60, maxLength: 140, size: 'max' },
);

async function stamped(pages) {
  const all = [];
  for await (const page of pages)
    for (const { key, value, timestamp } of page) all.push([key, text(value), timestamp]);
  return all;
}

/** A state maps each key to its value and the timestamp of its commit. */
const listed = (state) => KEYS.flatMap((key) => (state[key] ? [[key, ...state[key]]] : []));
const valuesOf = (entries) => entries.map(([key, value]) => [key, value]);

describe('transactions that spill', () => {
  const scratch = useScratch();

  async function check(steps) {
    const options = { ...TINY, clock: () => 1000 };
    let db = await openDatabase(scratch, options);
    const states = [{ timestamp: 0, state: {} }];
    const stateAt = (time) => states.findLast(({ timestamp }) => timestamp <= time).state;
    let [slots, written, collected] = [[], 0, 0];

    const seenBy = ({ txn, own }) => ({ ...stateAt(txn.snapshot), ...own });
    const note = (model, keys) => {
      const state = stateAt(model.txn.snapshot);
      for (const key of keys) if (!(key in model.own)) model.reads.push([key, state[key]?.[0]]);
    };
    /** Below the horizon, a version need only be known to be that old. */
    const blur = (entries) => entries.map(([k, v, time]) => [k, v, Math.max(time, collected)]);
    /** Views are read late, since they must not show what was written after they were made. */
    const readViews = async ({ views }) => {
      for (const [view, expected] of views.splice(0)) {
        assert.deepEqual(blur(await stamped(readView(db.store, view))), blur(expected));
        const backward = await stamped(readViewBackward(db.store, view, 8));
        assert.deepEqual(blur(backward.reverse()), blur(expected));
      }
    };
    const end = async (model, slot) => {
      await readViews(model);
      slots[slot] = undefined;
    };
    /** Only a transaction that has company may lose. */
    const lose = (model, slot, error) => {
      if (!['40001', '55P03'].includes(error.code) || !model.hadCompany) throw error;
      model.txn.rollback();
      slots[slot] = undefined;
    };
    const actions = {
      write({ txn, own }, { key, isDelete }) {
        own[key] = isDelete ? undefined : [`v${written++}`, UNCOMMITTED];
        write(txn, { [key]: own[key]?.[0] ?? null });
      },
      spill: (model, { slot }) => spill(model.txn, NO_WAIT)?.catch((e) => lose(model, slot, e)),
      async get(model, { keys }) {
        const expected = keys.map((key) => seenBy(model)[key]?.[0]);
        assert.deepEqual((await model.txn.get(keys)).map(text), expected);
        note(model, keys);
      },
      view(model) {
        model.views.push([structuredClone(model.txn.view([ALL])), listed(seenBy(model))]);
        note(model, KEYS);
      },
      savepoint: ({ txn, own, saved }) => void saved.push([txn.savepoint(), { ...own }]),
      rollbackTo(model, { which }) {
        if (model.saved.length === 0) return;
        model.saved.length = 1 + (which % model.saved.length);
        model.txn.rollbackTo(model.saved.at(-1)[0]);
        model.own = { ...model.saved.at(-1)[1] };
      },
      release(model) {
        model.txn.releaseSavepoints();
        model.saved = [];
      },
      async commit(model, { slot }) {
        await end(model, slot);
        const { txn, own, reads } = model;
        assert.equal(txn.hasWritten, Object.keys(own).length > 0);
        const timestamp = await txn.commit(NO_WAIT).catch((error) => lose(model, slot, error));
        if (!timestamp || Object.keys(own).length === 0) return;
        const state = { ...states.at(-1).state };
        for (const [key, value] of reads) assert.equal(state[key]?.[0], value);
        for (const key in own) state[key] = own[key] && [own[key][0], timestamp];
        states.push({ timestamp, state });
      },
      rollback: (model, { slot }) => end(model, slot).then(() => model.txn.rollback()),
      collect() {
        collected = db.transactions.horizon();
        return db.transactions.collect();
      },
      /** Just before a commit, its versions are in the store already. */
      async past(model, { which }) {
        const { txn } = model;
        const since = Math.min(states[which % states.length].timestamp - 1, txn.snapshot);
        if (since < collected || !txn.hold(since)) return;
        const [before, now] = [listed(stateAt(since)), listed(seenBy(model))];
        const view = txn.view([ALL], { untracked: true });
        const lacking = (some, others) =>
          valuesOf(some.filter(([, value]) => !others.some((other) => other[1] === value)));
        const then = readView(db.store, txn.viewAt(since, [ALL]));
        assert.deepEqual(await pairs(then), valuesOf(before));
        assert.deepEqual(await pairs(readAdded(db.store, view, since)), lacking(now, before));
        assert.deepEqual(await pairs(readRemoved(db.store, view, since)), lacking(before, now));
      },
      async reopen() {
        await db.close();
        db = await openDatabase(scratch, options, db.directory);
        slots = [];
      },
    };

    for (const step of steps) {
      slots[step.slot] ??= {
        txn: db.transactions.begin(),
        own: {},
        reads: [],
        views: [],
        saved: [],
      };
      if (slots[0] && slots[1]) slots[0].hadCompany = slots[1].hadCompany = true;
      await actions[step.kind](slots[step.slot], step);
    }
    await actions.reopen();
    await db.transactions.collect();
    const live = valuesOf(listed(states.at(-1).state));
    assert.deepEqual(await pairs(db.transactions.begin().scan(ALL)), live);
    assert.deepEqual(
      (await db.storedKeys()).map((key) => key.slice(0, -8)),
      live.map(([key]) => key),
    );
    await db.close();
  }

  it('read, roll back, commit and are collected as a model says', async () => {
    const numRuns = Number(process.env.RUNS ?? 40);
    await fc.assert(fc.asyncProperty(history, check), { seed: 1, numRuns });
  });

  it('are read past where they have left many versions of a key', async () => {
    const db = await openDatabase(scratch, TINY);
    await db.set({ a1: 'old', a2: 'next' });
    const loader = db.transactions.begin();
    let savepoint;
    for (let round = 0; round < 200; round++) {
      if (round === 100) savepoint = loader.savepoint();
      write(loader, { a1: round });
      if (round < 100) loader.savepoint();
      else await spill(loader);
    }
    loader.rollbackTo(savepoint);
    for (const [txn, value] of [
      [loader, '99'],
      [db.transactions.begin(), 'old'],
    ]) {
      assert.equal(await read(txn, 'a1'), value);
      assert.deepEqual(Object.fromEntries(await pairs(txn.scan(ALL))), { a1: value, a2: 'next' });
    }
  });

  it('make an older writer wait, and leave other keys free', async () => {
    const db = await openDatabase(scratch, TINY);
    const [older, loader] = [db.transactions.begin(), db.transactions.begin()];
    write(loader, { a1: 'loaded', a3: 'loaded' });
    await spill(loader);
    write(older, { a1: 'older' });
    const waiting = older.commit();
    await db.set({ a4: 'free', b1: 'free' });
    await sleep(300);
    assert.ok((await loader.commit()) < (await waiting));
    assert.deepEqual([await db.read('a1'), await db.read('a3')], ['older', 'loaded']);
  });

  it('leave nothing when an earlier loader wounds them', async () => {
    const db = await openDatabase(scratch, TINY);
    const [second, first] = [db.transactions.begin(), db.transactions.begin()];
    write(first, { a1: 'first' });
    await spill(first);
    write(second, { b1: 'second', b2: 'second' });
    await spill(second);
    write(first, { b1: 'first' });
    await spill(first);
    await assert.rejects(second.commit(), { code: '40001' });
    await first.commit();
    assert.deepEqual([await db.read('b1'), await db.read('b2')], ['first', undefined]);
    await db.transactions.collect();
    assert.equal((await db.storedKeys()).length, 2);
  });

  it('are collected when they have only added keys, committed or not', async () => {
    const db = await openDatabase(scratch, TINY);
    for (const [region, end] of Object.entries({ a: 'commit', b: 'rollback' })) {
      const loader = db.transactions.begin();
      for (let key = 10_000; key < 20_000; key++) loader.put(`${region}${key}`, bytes(''));
      await spill(loader, {}, true);
      await db.set({ c1: 'behind the first batch' });
      await loader[end]();
    }
    await db.set({ c1: null });
    await db.transactions.collect();
    assert.equal((await db.storedKeys()).length, 10_000);
  });

  it('stay rolled back wherever their collection is cut short', async () => {
    for (let writes = 0, isCut = true; isCut; writes++) {
      const db = await openDatabase(scratch, TINY);
      const loader = db.transactions.begin();
      write(loader, { a1: 'before' });
      const savepoint = loader.savepoint();
      write(loader, { a2: 'after' });
      await spill(loader);
      await loader.spilled.landed;
      loader.rollbackTo(savepoint);
      loader.rollback();
      await loader.spilled.landed;
      const { write: store } = db.store;
      let left = writes;
      db.store.write = (batch) => (left-- > 0 ? store(batch) : Promise.reject(new Error('cut')));
      isCut = await db.transactions.collect().then(Boolean, Boolean);
      await db.close();
      const reopened = await openDatabase(scratch, TINY, db.directory);
      assert.deepEqual(
        [await reopened.read('a1'), await reopened.read('a2')],
        [undefined, undefined],
      );
      await reopened.transactions.collect();
      assert.deepEqual(await reopened.storedKeys(), []);
    }
  });

  it('fail early if one of many keys that they read has been written', async () => {
    const db = await openDatabase(scratch, TINY);
    const keys = Array.from({ length: 500 }, (_, n) => `a${1000 + n}`);
    const load = async (meanwhile) => {
      const loader = db.transactions.begin();
      await loader.get([...keys, 'b1']);
      await db.set({ [meanwhile]: 'other' });
      for (const key of keys) loader.put(key, bytes(''));
      await spill(loader).finally(() => loader.rollback());
    };
    await assert.rejects(load('a1234'), { code: '40001' });
    await assert.rejects(load('b1'), { code: '40001' });
    await load('a12z');
  });

  it('cannot commit once a batch has failed', async () => {
    const db = await openDatabase(scratch, TINY);
    const loader = db.transactions.begin();
    const working = db.store.write;
    db.store.write = () => Promise.reject(new Error('disk full'));
    write(loader, { a1: 'lost' });
    await spill(loader);
    await assert.rejects(loader.commit(), /disk full/);
    db.store.write = working;
    assert.equal(await db.read('a1'), undefined);
  });

  it('record in a journal all that they wrote', async () => {
    const db = await openDatabase(scratch, TINY);
    const keys = Array.from({ length: 3000 }, (_, n) => `a${1e6 + ((n * n * 7919) % 999_983)}`);
    const loader = db.transactions.begin();
    const since = loader.snapshot;
    loader.keepJournal('j', prefixRange('a'), 0);
    for (const [at, key] of keys.entries()) {
      loader.put(key, bytes(''));
      if (at % 700 === 0) await spill(loader);
    }
    const [own] = await loader.changesSince('j', since);
    const timestamp = await loader.commit();
    const [change] = await db.transactions.begin().changesSince('j', since);
    assert.deepEqual(change, { ...own, timestamp, added: keys.length, removed: 0 });
    assert.ok(keys.every((key) => change.ranges.some((r) => r.start <= key && key < r.end)));
  });

  it('outlast any likely number of commits elsewhere', () => {
    const recent = new RecentCommits();
    for (let timestamp = 1; timestamp <= 204_000; timestamp++) {
      const keys = [timestamp === 5 ? 'm' : `a${timestamp}`, `z${timestamp}`];
      recent.add({ timestamp, footprint: { keys, discards: [] } });
    }
    const wrote = (key) => recent.latest(0, (writes) => writesWithin(writes, [prefixRange(key)]));
    assert.deepEqual([Boolean(wrote('m')), Boolean(wrote('n'))], [true, false]);
  });

  it('have only so many of the keys of those commits kept for them', () => {
    const recent = new RecentCommits();
    const keys = Array.from({ length: 10_000 }, (_, at) => `a${10_000 + at}`);
    for (let timestamp = 1; timestamp <= 110; timestamp++)
      recent.add({ timestamp, footprint: { keys: timestamp === 5 ? ['m'] : keys, discards: [] } });
    let listed = 0;
    recent.latest(0, (writes) => void (listed += writes.keys.length));
    assert.ok(listed > 900_000 && listed <= 1_000_000, `${listed} keys`);
    const wrote = (key) => recent.latest(0, (writes) => writesWithin(writes, [prefixRange(key)]));
    assert.deepEqual([Boolean(wrote('m')), Boolean(wrote('n'))], [true, false]);
  });

  it('are whole or absent after SIGKILL', async () => {
    const directory = scratch.directory();
    for (const spills of [7, 25]) {
      const child = scratch.child(new URL('loads.ts', import.meta.url), [directory]);
      let [acknowledged, seen] = [0, 0];
      for await (const line of child.lines) {
        acknowledged = Number(line);
        if (++seen === spills) void child.kill();
      }
      assert.deepEqual(await child.exited, [null, 'SIGKILL'], child.errors());
      const db = await openDatabase(scratch, {}, directory);
      const rounds = async () =>
        (await db.transactions.run((txn) => pairs(txn.scan(ALL)))).result.map(([, n]) => Number(n));
      const found = await rounds();
      assert.ok(found[0] >= acknowledged && acknowledged > 0);
      assert.deepEqual(found, Array(500).fill(found[0]));
      await db.transactions.collect();
      assert.deepEqual(await rounds(), found);
      assert.equal((await db.storedKeys()).length, 500);
      await db.close();
    }
  });
});
