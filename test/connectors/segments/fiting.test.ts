/** The FITing-Tree against counting: its error bound, its budgets, its searches and its inserts. */
import assert from 'node:assert/strict';
import { FLOAT8, INT4, INT8 } from '../../../catalog/types.ts';
import { compareValues } from '../../../catalog/values/compare.ts';
import { after, axisAround, positionOf } from '../../../connectors/segments/fiting/axis.ts';
import {
  beatsBinarySearch,
  estimateFiting,
  fitTree,
  latencyOf,
} from '../../../connectors/segments/fiting/budget.ts';
import { BufferedTree } from '../../../connectors/segments/fiting/buffered-tree.ts';
import { TailTree } from '../../../connectors/segments/fiting/tail.ts';
import { FitingTree } from '../../../connectors/segments/fiting/tree.ts';
import { heldSegment } from '../../../connectors/segments/held.ts';
import { binarySearch, fittedSearch } from '../../../connectors/segments/resident/key-search.ts';
import { Random } from '../../generator/random.ts';
import { effort } from '../../support/effort.ts';

const SEED = Number(process.env.SEED ?? 1);

const LONGS = [-(2n ** 63n), -(2n ** 53n) - 1n, -1n, 0n, 2n ** 53n, 2n ** 53n + 1n, 2n ** 63n - 1n];
const FLOATS = [-Infinity, -1e308, -1, -5e-324, -0, 0, 5e-324, 1e-200, 1, 1e300, NaN];

const SHAPES = {
  even: [INT4, (random) => random.below(2 ** 32) - 2 ** 31],
  dense: [INT4, (random) => random.below(1500)],
  duplicates: [INT4, (random) => (random.oneIn(2) ? 7 : random.below(12) ** 3)],
  steps: [INT4, (random) => random.below(9) * 1e6 + random.below(200)],
  'past 2^53': [INT8, (random) => 2n ** 62n + BigInt(random.below(3000))],
  'both ends': [INT8, (random) => random.pick(LONGS) / 2n + BigInt(random.below(3000))],
  'extreme integers': [INT8, (random) => random.pick(LONGS)],
  skewed: [FLOAT8, (random) => Math.exp(random.below(1e5) / 100 - 500)],
  neighbours: [FLOAT8, (random) => random.pick([1, -1]) + (random.below(99) - 50) * 2 ** -53],
  'extreme floats': [FLOAT8, (random) => random.pick([...FLOATS, Infinity, random.below(99)])],
};

function sortedOf([type, draw], random, count) {
  return random.several(count, count, () => draw(random)).sort((a, b) => compareValues(type, a, b));
}

const treeOf = (type, values, budget) => fitTree(type, values.length, (at) => values[at], budget);

describe('the FITing-Tree', () => {
  for (const [name, shape] of Object.entries(SHAPES)) {
    const [type, draw] = shape;

    it(`keeps its error bound after a reload, and finds every place: ${name}`, () => {
      const random = new Random(SEED);
      for (const count of [0, 1, 2, ...random.several(effort(2), effort(2), () => 1500)]) {
        const values = sortedOf(shape, random, count);
        const maxBytes = random.pick([60, 400, 20_000]);
        const tree = FitingTree.from(treeOf(type, values, { maxBytes }).toPage().slice());
        assert.ok(tree.bytes <= maxBytes);
        const { axis } = tree;
        const positions = values.map((value) => positionOf(axis, value));
        const plain = binarySearch(type, { at: (row) => values[row] ?? null });
        const ofPositions = binarySearch(FLOAT8, { at: (row) => positions[row] });
        const search = fittedSearch(tree, plain);
        for (const value of [...new Set(values), ...random.several(200, 200, () => draw(random))]) {
          const own = positionOf(axis, value);
          for (const position of [own, after(axis, own)]) {
            const rank = ofPositions.first(position, false, 0, count);
            assert.ok(Math.abs(tree.rankOf(position) - rank) <= tree.error);
          }
          // There are three NULLs after the values.
          const start = random.oneIn(2) ? 0 : random.below(count + 1);
          const asked = [value, random.oneIn(2), start, count + 3];
          assert.equal(search.first(...asked), plain.first(...asked));
        }
      }
    });

    it(`finds all that was inserted, within its error: ${name}`, () => {
      const random = new Random(SEED);
      const count = effort(2500);
      const tree = new BufferedTree(axisAround(type));
      const values = [
        ...sortedOf(shape, random, count / 2),
        ...random.several(count / 2, count / 2, () => draw(random)),
      ];
      const keys = values.map((value) => positionOf(tree.axis, value));
      keys.forEach((key, last) => {
        tree.insert(key, last);
        if (!random.oneIn(40)) return;
        const from = random.pick([key, positionOf(tree.axis, draw(random))]);
        const to = after(tree.axis, random.pick([from, from, random.pick(keys)]));
        const found = [];
        tree.visit(from, to, (at) => found.push(at));
        const expected = keys.flatMap((own, at) =>
          at <= last && own >= from && own < to ? at : [],
        );
        assert.equal(found.sort((a, b) => a - b).join(), expected.join());
      });
    });
  }

  it('keeps integers past 2^53 apart', () => {
    const values = Array.from({ length: 5000 }, (_, at) => 2n ** 62n + BigInt(at));
    const tree = treeOf(INT8, values);
    assert.deepEqual([tree.lineCount, tree.error], [1, 2]);
  });

  it('gives the right place by the tree of other keys', () => {
    const random = new Random(SEED);
    const values = sortedOf(SHAPES.dense, random, 500);
    const plain = binarySearch(INT4, { at: (row) => values[row] });
    const search = fittedSearch(treeOf(INT4, sortedOf(SHAPES.duplicates, random, 900)), plain);
    for (const value of values)
      assert.equal(search.first(value, false, 0, 500), values.indexOf(value));
  });

  it('trades space for latency, and yields to binary search among few keys', () => {
    const values = sortedOf(SHAPES.skewed, new Random(SEED), 5000);
    const [fast, slow] = [185, 215].map((maxLatencyNs) => treeOf(FLOAT8, values, { maxLatencyNs }));
    assert.ok(latencyOf(fast) <= 185 && latencyOf(slow) <= 215);
    assert.ok(slow.bytes < fast.bytes && slow.error > fast.error);
    assert.ok(treeOf(FLOAT8, values).bytes <= (5000 * 12) / 100);
    assert.ok(treeOf(FLOAT8, values, { maxLatencyNs: 1, maxBytes: 100 }).bytes <= 100);
    assert.ok(beatsBinarySearch(fast));
    assert.ok(!beatsBinarySearch(treeOf(INT4, [1, 2, 3, 4, 5, 6])));
    const sample = sortedOf(SHAPES.even, new Random(SEED), 1000);
    assert.ok(estimateFiting(INT4, sample, 1e6).gain > 1);
    assert.equal(estimateFiting(INT4, sample.slice(0, 9), 9).gain, 1);
  });

  it('names the held segments that have a key, in whichever version is asked', () => {
    const random = new Random(SEED);
    const column = { id: 1, name: 'k', type: INT4 };
    const keys = random.several(60, 60, () =>
      random.several(400, 400, () => (random.oneIn(9) ? null : random.below(5000))),
    );
    const all = keys.map((own, at) =>
      heldSegment(
        `${at}.held`,
        [column],
        own.map((key) => [key]),
      ),
    );
    const tail = new TailTree(column);
    for (const [first, end] of [
      [0, 9],
      [0, 60],
      [5, 30],
      [58, 60],
      [20, 50],
    ]) {
      const held = all.slice(first, end);
      for (let turn = 0; turn < 6; turn++) {
        const bound = { value: random.below(5000), inclusive: true };
        const expected = held.filter((_, at) => keys[first + at].includes(bound.value));
        const found = tail.holding(held, [{ low: bound, high: bound }]);
        assert.ok(expected.every((each) => found.includes(each)));
        if (turn < 3) continue;
        assert.equal(found.length, expected.length);
        assert.deepEqual(
          [...tail.counts(held, [{ low: bound }]).values()],
          keys
            .slice(first, end)
            .map((own) => own.filter((key) => key !== null && key >= bound.value).length),
        );
      }
    }
  });
});
