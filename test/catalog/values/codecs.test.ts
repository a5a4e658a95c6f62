/** Keys, rows and the order of values. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import * as types from '../../../catalog/types.ts';
import { compareValues } from '../../../catalog/values/compare.ts';
import { encodeKey, isKeyType } from '../../../catalog/values/key-codec.ts';
import { decodeRows, encodeRow } from '../../../catalog/values/row-codec.ts';

const { arrayOf, BYTEA, FLOAT8, INT4, INT8, INTERVAL, TEXT } = types;
const DAY = 86_400_000_000n;

/** Of every width, and often at the edge of one. */
const signed = (bits) =>
  fc.tuple(fc.integer({ min: 0, max: bits - 1 }), fc.boolean()).chain(([width, atEdge]) => {
    const [min, max] = [-(1n << BigInt(width)), (1n << BigInt(width)) - 1n];
    return atEdge ? fc.constantFrom(min, min + 1n, max) : fc.bigInt({ min, max });
  });
const unit = fc.constantFrom(...'\0\x01\x02aÿ\ufeff\uffff\u{10000}\u{10001}');
const string = fc.oneof(fc.string({ unit, maxLength: 3 }), fc.string({ unit: 'binary' }));
const edgeFloat = fc.constantFrom(0, -0, NaN, Infinity, -Infinity);
const interval = (months, days, micros) => ({ months, days, micros });

const SCALARS = [
  [types.BOOL, fc.boolean()],
  [types.INT2, signed(16).map(Number)],
  [INT4, signed(32).map(Number)],
  [types.DATE, signed(32).map(Number)],
  [INT8, signed(64)],
  [types.TIME, fc.bigInt({ min: 0n, max: DAY })],
  [types.TIMESTAMP, signed(64)],
  [types.TIMESTAMPTZ, signed(64)],
  [types.NUMERIC, signed(128)],
  [types.FLOAT4, fc.oneof(edgeFloat, fc.float())],
  [FLOAT8, fc.oneof(edgeFloat, fc.double())],
  [types.QUOTIENT, fc.double({ noNaN: true })],
  [
    INTERVAL,
    fc
      .tuple(signed(32), signed(32), signed(64))
      .map(([m, d, u]) => interval(Number(m), Number(d), u)),
  ],
  [TEXT, string],
  [types.JSONB, string],
  [types.UUID, fc.uuid()],
  [BYTEA, fc.oneof(fc.uint8Array({ max: 2, maxLength: 3 }), fc.uint8Array())],
];
const ALL = SCALARS.concat(
  SCALARS.map(([type, value]) => [arrayOf(type), fc.array(fc.option(value), { maxLength: 3 })]),
);

const keyOrder = (a, b) => Number(a > b) - Number(a < b);

describe('key codec', () => {
  it('orders as compareValues does, and no key is a prefix of another', () => {
    for (const [type, value] of ALL.filter(([type]) => isKeyType(type))) {
      const check = (a, b) => {
        const [left, right] = [encodeKey([type], [a]), encodeKey([type], [b])];
        assert.equal(keyOrder(left, right), Math.sign(compareValues(type, a, b)));
        assert.equal(left.startsWith(right), left === right);
        assert.equal(encodeKey([type, type], [a, b]), left + right);
      };
      fc.assert(fc.property(value, value, check), { seed: 1, numRuns: 400 });
    }
  });

  it('follows SQL where JavaScript would not', () => {
    // Each inner list holds equal values, and the lists ascend.
    const orders = [
      [FLOAT8, [[-Infinity], [-1], [-5e-324], [-0, 0], [5e-324], [Infinity], [NaN, -NaN]]],
      [TEXT, [[''], ['\0'], ['B'], ['a'], ['a '], ['\uffff'], ['\u{10000}']]],
      [arrayOf(INT4), [[[]], [[1]], [[1, 2]], [[1, null]], [[2]], [[null]]]],
      [
        INTERVAL,
        [
          [interval(0, 0, -1n)],
          [interval(1, 0, 0n), interval(0, 30, 0n), interval(0, 29, DAY)],
          [interval(12, 0, 0n)],
          [interval(0, 361, 0n)],
        ],
      ],
    ];
    for (const [type, groups] of orders) {
      const ranked = groups.flatMap((group, rank) => group.map((value) => ({ value, rank })));
      for (const a of ranked) {
        for (const b of ranked) {
          const expected = Math.sign(a.rank - b.rank);
          assert.equal(Math.sign(compareValues(type, a.value, b.value)), expected);
          const keys = [a, b].map(({ value }) => encodeKey([type], [value]));
          assert.equal(keyOrder(...keys), expected);
        }
      }
    }
  });

  it('escapes a string that outgrows its buffer', () => {
    const key = encodeKey([BYTEA], [new Uint8Array(15_000)]);
    assert.equal(key, `${'\x01\x01'.repeat(15_000)}\x00`);
  });

  it('refuses types without an order, NULL and broken text', () => {
    for (const type of [types.JSON_TYPE, types.QUOTIENT, types.UNKNOWN, arrayOf(types.JSONB)]) {
      assert.equal(isKeyType(type), false);
    }
    assert.throws(() => encodeKey([types.JSONB], ['1']), { code: '0A000' });
    assert.throws(() => encodeKey([INT4], [null]), /NULL/);
    assert.throws(() => encodeKey([TEXT], ['\ud800']), { code: '22021' });
  });
});

describe('row codec', () => {
  it('reads back any of the columns in any order, and NULL for new ones', () => {
    const columns = ALL.map(([type], index) => ({ id: index * 9, type }));
    const added = { id: 1, type: TEXT };
    const rows = fc.array(fc.tuple(...ALL.map(([, value]) => fc.option(value))), { maxLength: 4 });
    const check = (values, wanted) => {
      const batch = decodeRows(
        wanted,
        values.map((row) => encodeRow(columns, row)),
      );
      assert.deepEqual(batch, {
        rowCount: values.length,
        columns: wanted.map((column) => values.map((row) => row[columns.indexOf(column)] ?? null)),
      });
    };
    const wanted = fc.array(fc.constantFrom(added, ...columns), { maxLength: 40, size: 'max' });
    fc.assert(fc.property(rows, wanted, check), { seed: 1, numRuns: 300 });
  });

  it('keeps values around each length at which the length itself grows', () => {
    const columns = [TEXT, arrayOf(TEXT), INT4].map((type, id) => ({ id, type }));
    for (const length of [126, 127, 128, 16_381, 16_382, 16_383, 16_384, 2 ** 21]) {
      const long = `é${'x'.repeat(length - 2)}`;
      const values = [long, [long, null, ''], 7];
      const batch = decodeRows(columns, [encodeRow(columns, values)]);
      assert.deepEqual(
        batch.columns,
        values.map((value) => [value]),
      );
    }
  });

  it('spends three bytes on a small number and none on NULL', () => {
    const columns = [INT8, TEXT].map((type, id) => ({ id, type }));
    assert.equal(encodeRow(columns, [5n, null]).length, 3);
  });

  it('tells a stored NULL from a column that was added later', () => {
    const [old, added] = [
      { id: 1, type: TEXT },
      { id: 2, type: INT4, missing: 7 },
    ];
    const rows = [encodeRow([old], ['a']), encodeRow([added, old], [null, 'b'])];
    assert.deepEqual(decodeRows([added], rows).columns, [[7, null]]);
    assert.deepEqual(decodeRows([old], rows).columns, [['a', 'b']]);
  });

  it('reports a row that is cut short', () => {
    const columns = [{ id: 1, type: TEXT }];
    const cut = encodeRow(columns, ['hello']).subarray(0, 4);
    assert.throws(() => decodeRows(columns, [cut]), { code: 'XX001' });
  });
});
