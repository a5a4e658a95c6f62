/** Normalized keys order as their values do, whichever bit two values differ in. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { putBytes, putFloat, putNull, putWideInteger, reverse } from '../../../engine/sort/keys.ts';
import { BlockWriter } from '../../../engine/sort/rows.ts';

const compare = (a, b) => Number(a > b) - Number(a < b);

function wordsOf(put) {
  const out = new BlockWriter();
  put(out);
  return [...out.take()];
}

function compareWords(a, b) {
  const place = a.findIndex((word, at) => word !== b[at]);
  return place < 0 ? 0 : compare(a[place], b[place]);
}

function checkPairs(pairs, put, compareValues = compare) {
  const [first, last] = [true, false].map((early) => wordsOf((out) => putNull(out, early)));
  const holds = (pair, descending) => {
    const [a, b] = pair.map((value) =>
      wordsOf((out) => {
        put(out, value);
        if (descending) reverse(out, 0);
      }),
    );
    assert.equal(descending ? compareWords(b, a) : compareWords(a, b), compareValues(...pair));
    assert.deepEqual([compareWords(first, a), compareWords(a, last)], [-1, -1]);
    assert.equal(
      a.findIndex((word) => word % 2 === 0),
      a.length - 1,
      'only the last word ends it',
    );
  };
  fc.assert(fc.property(pairs, fc.boolean(), holds), { seed: 1, numRuns: 2000 });
}

describe('normalized keys', () => {
  it('order integers of up to 128 bits', () => {
    const pairs = fc
      .noBias(
        fc.tuple(
          fc.bigInt(-(2n ** 127n), 2n ** 127n - 1n),
          fc.bigInt(0n, 127n),
          fc.bigInt(0n, 127n),
        ),
      )
      .map(([value, shift, bit]) => [
        value >> shift,
        BigInt.asIntN(128, (value >> shift) ^ (1n << bit)),
      ]);
    checkPairs(pairs, (out, value) =>
      putWideInteger(out, new Int32Array(BigInt64Array.of(value, value >> 64n).buffer), 0),
    );
  });

  it('order floats, with NaN last', () => {
    const byValue = (a, b) => compare(Number.isNaN(a), Number.isNaN(b)) || compare(a, b);
    checkPairs(fc.tuple(fc.double(), fc.double()), putFloat, byValue);
  });

  it('order bytes', () => {
    const bytes = fc
      .array(fc.constantFrom(0, 255), { maxLength: 8 })
      .map((all) => Buffer.from(all));
    checkPairs(
      fc.tuple(bytes, bytes),
      (out, value) => putBytes(out, value, 0, value.length),
      Buffer.compare,
    );
  });
});
