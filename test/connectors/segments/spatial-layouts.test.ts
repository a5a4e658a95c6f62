import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Interleaving, openCurve } from '../../../connectors/segments/layouts/curve.ts';
import { ambi, fmbi } from '../../../connectors/segments/layouts/fmbi.ts';
import { lmsfc } from '../../../connectors/segments/layouts/lmsfc.ts';
import { meets, readingOf, simulate } from '../../../connectors/segments/layouts/simulation.ts';
import { BLOCK_ROWS } from '../../../connectors/segments/segment.ts';
import { effort } from '../../support/effort.ts';

let state = 1;
const random = () => (state = (state * 48271) % 2147483647) / 2147483647;

function training(points, dimensions, rows, boxes, previous) {
  const coordinates = Array.from({ length: dimensions }, (_, axis) =>
    Float64Array.from(points, (point) => point[axis]),
  );
  const queries = boxes.map((box) => ({ ...box, weight: 1, isAggregate: false }));
  const costs = { perRow: 2, perRun: 5000, perSegment: 100_000 };
  return { sample: { count: points.length, coordinates }, rows, queries, costs, random, previous };
}

const ROWS = 128 * BLOCK_ROWS;
const uniform = Array.from({ length: 4096 }, () => [random(), 1000 * random()]);
const boxAt = (x, y, width, height) => ({
  low: [x, 1000 * y],
  high: [x + width, 1000 * (y + height)],
});
const boxes = (count, width, height) =>
  Array.from({ length: count }, () =>
    boxAt(random() * (1 - width), random() * (1 - height), width, height),
  );

function blocksRead(placement, queries) {
  const segments = simulate(training(uniform, 2, ROWS, []), placement);
  const rows = queries.reduce((sum, box) => sum + readingOf(segments, box, placement).rows, 0);
  return rows / queries.length / BLOCK_ROWS;
}

describe('spatial layouts', () => {
  beforeEach(() => (state = 1));

  const coordinate = fc.oneof(
    fc.integer({ min: -2, max: 2 }),
    fc.integer({ min: -1000, max: 1000 }),
    fc.double({ noNaN: true, noDefaultInfinity: true }),
    fc.constant(Infinity),
  );
  const side = fc.oneof(coordinate, fc.constantFrom(-Infinity, Infinity));
  const cases = fc.integer({ min: 1, max: 4 }).chain((dimensions) => {
    const each = (item) => fc.array(item, { minLength: dimensions, maxLength: dimensions });
    const box = each(fc.tuple(side, side)).map((sides) => ({
      low: sides.map((pair) => Math.min(...pair)),
      high: sides.map((pair) => Math.max(...pair)),
    }));
    return fc.record({
      constants: each(fc.option(coordinate, { freq: 2 })),
      sampled: fc.oneof(
        fc.array(each(coordinate), { maxLength: 2 }),
        fc.array(each(coordinate), { minLength: 40, maxLength: 120 }),
      ),
      unseen: fc.array(each(coordinate), { minLength: 20 }),
      rows: fc.constantFrom(0, 100, 30_000, 1e9),
      logged: fc.array(box, { maxLength: 3 }),
      asked: fc.array(box, { minLength: 10 }),
    });
  });

  for (const layout of [lmsfc, fmbi, ambi]) {
    it(`${layout.name} gives ranges that hold every point of a box`, () => {
      const holds = ({ constants, sampled, unseen, rows, logged, asked }) => {
        const points = sampled.map((point) => point.map((value, axis) => constants[axis] ?? value));
        const learn = (...rest) => layout.learn(training(points, constants.length, rows, ...rest));
        const model = learn(logged, layout === ambi ? learn(asked.slice(0, 1)) : undefined);
        const placement = layout.open(JSON.parse(JSON.stringify(model)));
        const { pages = [] } = placement;
        assert.ok(pages.every((key, at) => at === 0 || pages[at - 1] < key));
        const all = [...points, ...unseen];
        for (const box of [...asked, ...all.map((point) => ({ low: point, high: point }))]) {
          const ranges = placement.rangesFor(box);
          assert.ok(ranges.every(([a, b], at) => a <= b && a > (ranges[at - 1]?.[1] ?? -1)));
          for (const point of [...all, box.low, box.high]) {
            if (!meets(box, { low: point, high: point })) continue;
            const key = placement.keyOf(point);
            assert.ok(Number.isSafeInteger(key));
            assert.ok(ranges.some(([first, last]) => first <= key && key <= last));
          }
        }
      };
      fc.assert(fc.property(cases, holds), { seed: 9, numRuns: effort(10, 150) });
    });
  }

  it("interleaves and splits as in LMSFC's examples", () => {
    const cells = [4 << 17, 6 << 17];
    assert.equal(new Interleaving([1, 0, 1, 0, 1, 0], 2).keyOf(cells), 56);
    assert.equal(new Interleaving([0, 0, 1, 1, 1, 0], 2).keyOf(cells), 44);
    const cdf = [0, 16];
    const curve = openCurve({ cdfs: [cdf, cdf], order: [0, 1, 0, 1, 0, 1, 1, 0] });
    assert.deepEqual(curve.rangesFor({ low: [4, 4], high: [11, 11] }), [
      [48, 63],
      [96, 111],
      [144, 159],
      [192, 207],
    ]);
  });

  it('lmsfc shapes its pages like the logged queries', () => {
    const model = lmsfc.learn(training(uniform, 2, ROWS, boxes(20, 0.005, 0.5)));
    const fresh = boxes(100, 0.005, 0.5);
    const even = openCurve({ cdfs: model.cdfs, order: [0, 1, 0, 1, 0, 1, 0, 1, 0, 1] });
    const read = blocksRead(lmsfc.open(model), fresh);
    assert.ok(read < 3 && read < blocksRead(even, fresh) / 2, `${read} blocks`);
  });

  it('fmbi makes full, square-like pages that do not overlap', () => {
    const all = training(uniform, 2, 100 * BLOCK_ROWS, []);
    const [{ blocks }] = simulate(all, fmbi.open(fmbi.learn(all)));
    assert.equal(blocks.length, 100);
    for (const block of blocks) {
      const [width, height] = block.high.map((high, axis) => high - block.low[axis]);
      assert.ok(Math.abs(block.rows / BLOCK_ROWS - 1) < 0.05);
      assert.ok(Math.abs(Math.log((1000 * width) / height)) < Math.log(4));
      assert.equal(blocks.filter((other) => meets(block, other)).length, 1);
    }
  });

  it('ambi refines what is queried, in any order, until it is fmbi', () => {
    const rows = 4 * ROWS;
    const learn = (queries, previous) => ambi.learn(training(uniform, 2, rows, queries, previous));
    const [here, there] = [boxAt(0.1, 0.1, 0.01, 0.01), boxAt(0.85, 0.85, 0.01, 0.01)];
    const first = learn([here]);
    const second = learn([there], first);
    const rowsRead = (model, box) => {
      const placement = ambi.open(model);
      const [[start, end]] = placement.rangesFor({ low: box.low, high: box.low });
      const keys = uniform.map((point) => placement.keyOf(point));
      return (keys.filter((key) => start <= key && key <= end).length * rows) / uniform.length;
    };
    assert.equal(rowsRead(first, here), BLOCK_ROWS);
    assert.equal(rowsRead(first, there), rows / 16);
    assert.equal(rowsRead(second, here), BLOCK_ROWS);
    assert.equal(rowsRead(second, there), BLOCK_ROWS);
    assert.deepEqual(second, learn([here], learn([there])));
    const whole = fmbi.learn(training(uniform, 2, rows, []));
    assert.deepEqual(learn([boxAt(0, 0, 1, 1)], second), whole);
  });
});
