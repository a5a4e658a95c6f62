/** The extended JSON of stored records. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { deserialize, serialize } from '../../catalog/serial.ts';

describe('serial', () => {
  it('round-trips data, even strings that look like tags', () => {
    const string = fc.oneof(
      fc.string({ unit: 'binary' }),
      fc.constantFrom('~', '~~', '~i1', '~fNaN', '~b', '\ud800', '__proto__', 'toJSON'),
    );
    const { data } = fc.letrec((tie) => ({
      data: fc.oneof(
        { maxDepth: 3 },
        fc.constantFrom(null, true, NaN, Infinity, -Infinity, -0, 0),
        string,
        fc.double(),
        fc.bigInt(),
        fc.uint8Array(),
        fc.array(tie('data')),
        fc.array(fc.tuple(string, tie('data'))).map(Object.fromEntries),
      ),
    }));
    const check = (value) => assert.deepEqual(deserialize(serialize(value)), value);
    fc.assert(fc.property(data, check), { seed: 1, numRuns: 1000 });
  });

  it('reads a Buffer back as bytes, and leaves out undefined properties', () => {
    const stored = serialize({ bytes: Buffer.from('ab'), missing: undefined });
    assert.deepEqual(deserialize(stored), { bytes: Uint8Array.of(97, 98) });
  });

  it('refuses what it would lose, and damaged bytes', () => {
    assert.throws(() => serialize({ names: new Map([['a', 1]]) }), /cannot serialize/);
    assert.throws(() => deserialize(serialize({ a: 1 }).subarray(1)), { code: 'XX001' });
  });
});
