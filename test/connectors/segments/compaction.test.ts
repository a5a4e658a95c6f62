import assert from 'node:assert/strict';
import fc from 'fast-check';
import { mergesDue } from '../../../connectors/segments/compaction.ts';
import { MAX_SEGMENT_ROWS } from '../../../connectors/segments/segment.ts';

const sized = (sizes) => sizes.map((rows, index) => ({ name: String(index), rows }));
const sizesOf = (groups) => groups.map((group) => group.map(({ rows }) => rows));

describe('merges that are due', () => {
  it('leaves a large segment alone until the small ones amount to something', () => {
    assert.deepEqual(sizesOf(mergesDue(sized([3_000_000, 10, 20]))), [[10, 20]]);
    assert.deepEqual(sizesOf(mergesDue(sized([3_000_000, 10]))), []);
    assert.deepEqual(sizesOf(mergesDue(sized([3_000_000, 800_000]))), [[3_000_000, 800_000]]);
  });

  it('takes each segment at most once, into groups that fit one segment', () => {
    const sizes = fc.array(
      fc.oneof(fc.integer({ min: 1, max: 100 }), fc.integer({ min: 1, max: MAX_SEGMENT_ROWS })),
    );
    const property = fc.property(sizes, (list) => {
      const groups = mergesDue(sized(list));
      assert.equal(new Set(groups.flat()).size, groups.flat().length);
      for (const group of sizesOf(groups)) {
        assert.ok(group.length > 1 && group.reduce((a, b) => a + b) <= MAX_SEGMENT_ROWS);
      }
    });
    fc.assert(property, { seed: 1 });
  });
});
