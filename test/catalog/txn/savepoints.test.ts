/** Seeded histories of writes and savepoints, against a model that copies everything. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { WriteSet } from '../../../catalog/txn/write-set.ts';

const EVERYTHING = [{ start: 'a', end: 'z' }];
const key = fc.constantFrom(...'abcdef');
const step = fc.oneof(
  fc.tuple(fc.constant('set'), key, fc.option(fc.uint8Array({ maxLength: 3 }))),
  fc.tuple(fc.constantFrom('discard', 'savepoint', 'savepoint', 'release', 'read'), key),
  fc.tuple(fc.constant('rollback'), fc.nat()),
);

describe('savepoints', () => {
  it('undo exactly the writes that came after them', () => {
    const property = fc.property(fc.array(step, { minLength: 40, maxLength: 80 }), (steps) => {
      const writes = new WriteSet({ maxKeyBytes: 9, maxWriteBytes: 1e6 });
      let model = { values: new Map(), discarded: new Set() };
      let saved = [];
      for (const [kind, first, value] of steps) {
        const entries = [...model.values].sort(([a], [b]) => a.localeCompare(b));
        assert.deepEqual(writes.footprint(), {
          keys: entries.map(([name]) => name),
          discards: [...model.discarded].sort().map((start) => ({ start, end: `${start}!` })),
        });
        assert.equal(writes.isEmpty, entries.length + model.discarded.size === 0);
        if (kind === 'read') assert.deepEqual(writes.within(EVERYTHING), entries);
        if (kind === 'savepoint') saved.push([writes.savepoint(), structuredClone(model)]);
        if (kind === 'set') {
          writes.set(first, value);
          model.values.set(first, value);
        } else if (kind === 'discard') {
          writes.discard({ start: first, end: `${first}!` });
          model.discarded.add(first);
        } else if (kind === 'release') {
          writes.releaseSavepoints();
          saved = [];
        } else if (kind === 'rollback' && saved.length > 0) {
          saved.length = 1 + (first % saved.length);
          writes.rollbackTo(saved.at(-1)[0]);
          model = structuredClone(saved.at(-1)[1]);
        }
      }
    });
    fc.assert(property, { seed: 1, numRuns: 100 });
  });

  it('count what they keep against the limit, and give it back', () => {
    const writes = new WriteSet({ maxKeyBytes: 9, maxWriteBytes: 3000 });
    const overwrite = () => writes.set('a', new Uint8Array(1000));
    const savepoint = writes.savepoint();
    for (let round = 0; round < 10; round++) {
      overwrite();
      overwrite();
      assert.throws(overwrite, { code: '54000' });
      writes.rollbackTo(savepoint);
    }
    writes.releaseSavepoints();
    for (let round = 0; round < 10; round++) overwrite();
  });
});
