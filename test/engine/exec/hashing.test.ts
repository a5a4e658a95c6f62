/** The hash tables against a `Map`, and when they take a model for their hash function. */
import assert from 'node:assert/strict';
import {
  estimatePointIndex,
  PointIndex,
} from '../../../connectors/segments/resident/point-index.ts';
import { KeyHash } from '../../../engine/exec/hashing/key-hash.ts';
import { KeyModel } from '../../../engine/exec/hashing/key-model.ts';
import { distinctAscending, KeyTable } from '../../../engine/exec/hashing/key-table.ts';
import { digestOf } from '../../../engine/exec/hashing/mixer.ts';
import { Random } from '../../generator/random.ts';
import { effort } from '../../support/effort.ts';

const SEED = Number(process.env.SEED ?? 1);
const { MAX_VALUE, MIN_VALUE, MAX_SAFE_INTEGER } = Number;

const listOf = (count, make) => Array.from({ length: count }, (_, place) => make(place));
const keysOf = (count, make) => distinctAscending(new Float64Array(listOf(count, make)));
const hashOf = (values) => new KeyHash({ at: (row) => values[row] }, values.length);

/** For each kind of column: its nth ordinary value, and some awkward ones. */
const KINDS = [
  [(n) => n - 50, [-0, 2 ** 31 - 1, -(2 ** 31)]],
  [(n) => n / 10, [-0, NaN, Infinity, -Infinity]],
  [(n) => n * MIN_VALUE, [-0, -MIN_VALUE, 1]],
  [(n) => n * 1e305, [-0, MAX_VALUE, -MAX_VALUE]],
  [(n) => BigInt(n), [2n ** 53n - 1n, 2n ** 53n, 2n ** 53n + 1n, -(2n ** 53n) - 1n]],
  [(n) => 2n ** 53n + BigInt(n - 20), [0n, -1n, 2n ** 54n]],
  [(n) => 2n ** 63n - 1n - BigInt(n), [-(2n ** 63n), 2n ** 63n - 2n ** 53n, 10n ** 37n]],
  [(n) => `key ${n}`, ['', 'NaN', '\u{10000}']],
  [(n) => n % 2 === 0, [true]],
];

describe('learned hashing', () => {
  it('finds the rows that a Map does', () => {
    const random = new Random(SEED);
    const taken = new Set();
    for (let round = 0; round < effort(270); round++) {
      const [ordinary, awkward] = KINDS[round % KINDS.length];
      const span = 1 + random.below(200);
      const odd = [null, ...awkward.filter(() => random.oneIn(3))];
      const values = listOf(random.below(400), () =>
        random.oneIn(20) ? odd[random.below(odd.length)] : ordinary(random.below(span)),
      );
      const expected = new Map();
      values.forEach((value, row) => expected.set(value, [...(expected.get(value) ?? []), row]));
      expected.delete(null);
      const hash = hashOf(values);
      taken.add(hash.table.hashing);
      for (const key of [null, ...awkward, ...listOf(span + 4, (n) => ordinary(n - 2))])
        assert.deepEqual(hash.rowsOf([key]), expected.get(key), `seed ${SEED}: ${round}, ${key}`);
    }
    assert.equal(taken.size, 2);
  });

  it('tells apart texts that share a digest', () => {
    const seen = new Map();
    let text;
    for (let n = 0; !seen.has(digestOf((text = `${n} key`))); n++) seen.set(digestOf(text), text);
    const twin = seen.get(digestOf(text));
    assert.deepEqual(hashOf([text, twin, text]).rowsOf([twin, text]), [1, 0, 2]);
    assert.equal(hashOf([text]).first(twin), -1);
  });

  it('takes the model only where the gaps are even, and then collides less', () => {
    const random = new Random(SEED);
    let last = 0;
    for (const [make, hashing, most] of [
      [(n) => 1.7e15 + n * 6e7, 'learned', 0],
      [(n) => (n % 4) * 1e9 + (n >> 2), 'learned', 0],
      [() => (last += random.oneIn(10) ? 2 : 1), 'learned', 0.3],
      [() => random.below(2 ** 30), 'plain', 0.7],
      [(n) => 1.01 ** n, 'plain', 0.7],
    ]) {
      const table = KeyTable.of(keysOf(4000, make));
      assert.equal(table.hashing, hashing, String(make));
      assert.ok(table.collisions <= most, `${make}: ${table.collisions}`);
    }
    const { table } = hashOf(listOf(100, (n) => 2n ** 62n + BigInt(n)));
    assert.equal(table.describe(), 'learned hash of 100 keys, 0% collide');
  });

  it('drops a model whose gaps promised too much', () => {
    // The keys come in pairs, and each pair shares a slot.
    const keys = keysOf(31, (n) => 20 * (n >> 1) + 3 * (n % 2));
    assert.ok(new KeyModel(keys).gapVariance < 0.6);
    assert.equal(KeyTable.of(keys).hashing, 'plain');
  });

  it('is still right with a model that puts nearly all keys in one slot', () => {
    const keys = keysOf(1000, (n) => 2 ** n);
    const table = new KeyTable(keys, new KeyModel(keys));
    assert.ok(table.collisions > 0.9);
    assert.deepEqual(
      [...keys].map((key) => table.find(key)),
      listOf(1000, (n) => n),
    );
    for (const key of [3, 0, -1, NaN, Infinity, -Infinity]) assert.equal(table.find(key), -1);
  });

  it("gives a key's places in a file's order", () => {
    const random = new Random(SEED);
    for (let round = 0; round < effort(30); round++) {
      const ends = [MAX_SAFE_INTEGER, -MAX_SAFE_INTEGER];
      const integers = new Float64Array(random.below(300)).map(() =>
        round % 2 && random.oneIn(30) ? ends[random.below(2)] : random.below(60) - 30,
      );
      const nulls = new Uint8Array(integers.length).map(() => Number(random.oneIn(8)));
      const rows = new Int32Array(listOf(integers.length, (row) => row)).sort(
        (a, b) => nulls[a] - nulls[b] || integers[a] - integers[b],
      );
      const sorted = [...rows].map((row) => (nulls[row] ? null : integers[row]));
      const index = new PointIndex(integers, nulls, rows);
      for (const key of [...ends, 2 ** 53, ...listOf(64, (n) => n - 32)]) {
        const places = { start: sorted.indexOf(key), end: sorted.lastIndexOf(key) + 1 };
        assert.deepEqual(index.placesOf(key), places.end ? places : undefined, `seed ${SEED}`);
      }
    }
  });

  it('estimates an index before it is built', () => {
    const keys = listOf(3200, (n) => n >> 1);
    const { bytes, hashing } = estimatePointIndex(3200, 1600, keys.slice(0, 100));
    const index = new PointIndex(new Int32Array(keys));
    assert.equal(hashing, index.table.hashing);
    assert.ok(Math.abs(bytes / index.bytes - 1) < 0.01);
  });
});
