/** Seeded histories of interleaved transactions, against a model that copies the whole database. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { readView } from '../../../catalog/txn/versions.ts';
import { bytes, text, useScratch } from '../store/scratch.ts';
import { openDatabase, pairs } from './database.ts';

const KEYS = ['\x01\x00', 'a\x00', 'a\x01\x00', 'a\x01\xff', 'a\xff', 'b', 'c\xfe', '\xff\xff'];

const key = fc.constantFrom(...KEYS);
/** Keys, their prefixes, and their extensions by bytes on both sides of a version's suffix. */
const bound = fc
  .tuple(key, fc.nat(4), fc.constantFrom('', '', '\x00', '\xff', '\xff'.repeat(12)))
  .map(([whole, length, tail]) => whole.slice(0, length) + tail);
const range = fc.tuple(bound, bound).map((ends) => ({ start: ends.sort()[0], end: ends[1] }));
const step = (weight, kind, fields = {}) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), slot: fc.nat(2), ...fields }),
});
const history = fc.array(
  fc.oneof(
    step(8, 'get', { keys: fc.array(key, { maxLength: 3 }) }),
    step(6, 'view', { ranges: fc.array(range, { maxLength: 3 }) }),
    step(3, 'scan', { range, untracked: fc.boolean() }),
    step(14, 'write', {
      key,
      value: fc.option(fc.string({ maxLength: 2 }), { freq: 3, nil: undefined }),
    }),
    step(10, 'commit'),
    step(1, 'rollback'),
    step(3, 'collect'),
    step(2, 'clock', { time: fc.nat(2000) }),
    step(1, 'reopen'),
  ),
  { minLength: 60, maxLength: 160, size: 'max' },
);

const holds = (ranges, key) => ranges.some(({ start, end }) => key >= start && key < end);

describe('transactions against a model', () => {
  const scratch = useScratch();

  async function check(steps) {
    let time = 1000;
    const options = { clock: () => time };
    let database = await openDatabase(scratch, options);
    const committed = new Map();
    let lastCommit = 0;
    let slots = [];

    const begin = () => {
      const txn = database.transactions.begin();
      assert.ok(txn.snapshot >= lastCommit && database.transactions.horizon() <= txn.snapshot);
      const [read, written, changedSince] = [new Set(), new Set(), new Set()];
      return { txn, seen: new Map(committed), read, written, changedSince };
    };
    const expectRanges = (model, ranges, tracked) => {
      const keys = KEYS.filter((key) => holds(ranges, key));
      if (tracked) for (const key of keys) model.read.add(key);
      return keys.map((key) => [key, model.seen.get(key)]).filter((pair) => pair[1] !== undefined);
    };
    const actions = {
      async get(model, { keys }) {
        for (const key of keys) if (!model.written.has(key)) model.read.add(key);
        assert.deepEqual(
          (await model.txn.get(keys)).map(text),
          keys.map((key) => model.seen.get(key)),
        );
      },
      async view(model, { ranges }) {
        const pages = readView(database.store, structuredClone(model.txn.view(ranges)));
        assert.deepEqual(await pairs(pages), expectRanges(model, ranges, true));
      },
      async scan(model, { range, untracked }) {
        const pages = model.txn.scan(range, { untracked });
        assert.deepEqual(await pairs(pages), expectRanges(model, [range], !untracked));
      },
      write(model, { key, value }) {
        if (value === undefined) model.txn.delete(key);
        else model.txn.put(key, bytes(value));
        model.seen.set(key, value);
        model.written.add(key);
      },
      async commit({ txn, seen, read, written, changedSince }, { slot }) {
        slots[slot] = undefined;
        if (written.size === 0) return assert.equal(await txn.commit(), txn.snapshot);
        if ([...read].some((key) => changedSince.has(key))) {
          return assert.rejects(txn.commit(), { code: '40001' });
        }
        const timestamp = await txn.commit();
        assert.ok(timestamp > lastCommit && timestamp > txn.snapshot);
        lastCommit = timestamp;
        for (const key of written) {
          committed.set(key, seen.get(key));
          for (const other of slots) other?.changedSince.add(key);
        }
      },
      rollback({ txn }, { slot }) {
        txn.rollback();
        slots[slot] = undefined;
      },
      collect: () => database.transactions.collect(),
      clock: (_, step) => void (time = step.time),
      async reopen() {
        await database.close();
        database = await openDatabase(scratch, options, database.directory);
        slots = [];
      },
    };

    for (const step of steps) await actions[step.kind]((slots[step.slot] ??= begin()), step);
    for (const model of slots) model?.txn.rollback();
    await database.transactions.collect();
    const live = KEYS.filter((key) => committed.get(key) !== undefined);
    const stored = await database.storedKeys();
    assert.deepEqual(
      stored.map((key) => key.slice(0, -8)),
      live,
    );
    await actions.get(begin(), { keys: KEYS });
    await database.close();
  }

  it('read, conflict and collect exactly as it says', async () => {
    await fc.assert(fc.asyncProperty(history, check), { seed: 1, numRuns: 80 });
  });
});
