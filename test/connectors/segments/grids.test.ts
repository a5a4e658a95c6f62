import assert from 'node:assert/strict';
import { flood } from '../../../connectors/segments/layouts/flood.ts';
import { GridFitter } from '../../../connectors/segments/layouts/grid/estimate.ts';
import { qdtree } from '../../../connectors/segments/layouts/qdtree.ts';
import { costOf, readingOf, simulate } from '../../../connectors/segments/layouts/simulation.ts';
import { tsunami } from '../../../connectors/segments/layouts/tsunami.ts';
import { Random } from '../../generator/random.ts';

const COSTS = { perRow: 3, perRun: 10_000, perSegment: 100_000 };
const OPEN = [-Infinity, Infinity];

let source;
const random = () => source.below(2 ** 30) / 2 ** 30;
const times = (length, make) => Array.from({ length }, make);
const around = (middle, width) => [middle - width / 2, middle + width / 2];

const boxOf = (sides, isAggregate = false) => ({
  low: sides.map(([low]) => low),
  high: sides.map(([, high]) => high),
  weight: 1,
  isAggregate,
});

function trainingOf(points, dimensions, queries, rows) {
  const coordinates = times(dimensions, (_, at) => Float64Array.from(points, (point) => point[at]));
  return { sample: { count: points.length, coordinates }, rows, queries, costs: COSTS, random };
}

function assertHeld(placement, point, box) {
  const [key, ranges] = [placement.keyOf(point), placement.rangesFor(box)];
  const isHeld = ranges.some(([first, last]) => first <= key && key <= last);
  assert.ok(Number.isSafeInteger(key) && key >= 0 && isHeld, `${point} has the key ${key}`);
  assert.ok(
    ranges.every(([first, last], at) => first <= last && first > (ranges[at - 1]?.[1] ?? -1)),
  );
}

/** Learns from some queries, and is judged on others. */
function contest(point, query, logged) {
  const training = trainingOf(times(5000, point), point().length, times(logged, query), 4e6);
  const fresh = { queries: times(40, query), costs: COSTS };
  const judge = (placement) => {
    const segments = simulate(training, placement);
    const rows = fresh.queries.map((each) => readingOf(segments, each, placement).rows);
    return { cost: costOf(segments, fresh, placement), mostRows: Math.max(...rows), segments };
  };
  return {
    under(layout) {
      const model = layout.learn(training);
      const placement = layout.open(model);
      for (const inside of times(200, point)) {
        assertHeld(placement, inside, boxOf(inside.map((value) => around(value, random() / 50))));
      }
      return { model, ...judge(placement) };
    },
    bestSort: () =>
      Math.min(...point().map((_, dimension) => judge({ keyOf: (at) => at[dimension] }).cost)),
  };
}

function assertFaster(cost, other, factor) {
  assert.ok(cost * factor < other, `${other / cost} times faster, and not ${factor}`);
}

describe('grid layouts', () => {
  beforeEach(() => {
    source = new Random(1);
  });

  it('give ranges that hold every point of a box, sampled or not', () => {
    const odd = () => source.pick([Infinity, 0, -0, 5e-324, 2 ** 53, 1.7e308, -1.7e308, -3, 9]);
    const columns = [
      random,
      () => source.below(3),
      () => 7,
      () => Infinity,
      () => Math.exp(40 * random()),
      () => (source.oneIn(3) ? odd() : random()),
      (first) => 0.1 * first + 0.3,
      (first) => random() / 50 - 3 * first,
      (first) => Math.abs(first - 0.5) + random() / 5,
    ];
    let models = '';
    for (let round = 0; round < 21; round++) {
      const makers = source.several(1, 4, (at) =>
        at === 0 && round % 3 ? columns[6] : source.pick(columns),
      );
      const point = () => {
        const first = random();
        return makers.map((make) => (source.oneIn(100) ? odd() : make(first)));
      };
      const wild = () => point().map((value) => (source.oneIn(4) ? odd() : value));
      const boxAround = (inside) =>
        boxOf(
          inside.map((value) => {
            const width = source.pick([0, 0, 0.01, 0.1]);
            const [low, high] = around(value, width);
            return source.pick([
              OPEN,
              [low, high],
              [low, high],
              [low, Infinity],
              [-Infinity, high],
            ]);
          }),
          source.oneIn(2),
        );
      const points = times([0, 1, 3, 200, 200, 200, 200][round % 7], point);
      const queries = source.several(0, 8, () => ({
        ...boxAround(point()),
        weight: source.below(4),
      }));
      if (round % 4 === 1)
        queries.push(...times(12, () => ({ ...boxAround(points[0] ?? point()) })));
      const training = trainingOf(points, makers.length, queries, source.pick([9, 5e5, 5e5, 2e6]));
      for (const layout of [flood, tsunami, qdtree]) {
        const model = JSON.stringify(layout.learn(training));
        assert.doesNotMatch(model, /null/);
        models += model;
        const placement = layout.open(JSON.parse(model));
        for (const inside of [...points.slice(0, 10), ...times(15, point), ...times(15, wild)]) {
          assertHeld(placement, inside, boxAround(inside));
        }
      }
    }
    for (const feature of ['slope', 'children']) assert.ok(models.includes(feature), feature);
  });

  it('serve small boxes anywhere after seeing twenty', () => {
    const query = () => boxOf([around(random(), 0.04), around(random(), 0.04)], true);
    const { under } = contest(() => [random(), random()], query, 20);
    for (const layout of [flood, tsunami, qdtree]) {
      const { mostRows, model } = under(layout);
      assert.ok(mostRows < 70_000, `${layout.name} reads ${mostRows} rows`);
      assert.equal(model.children, undefined, `${layout.name} cuts on chance`);
    }
  });

  it('flood beats a sort on skewed data', () => {
    const skewed = (share) => Math.exp(20 * share);
    const query = () => boxOf(times(3, () => around(random(), 0.1).map(skewed)));
    const { under, bestSort } = contest(() => times(3, () => skewed(random())), query, 30);
    assertFaster(under(flood).cost, bestSort(), 2.5);
  });

  it('tsunami beats flood where queries differ from place to place', () => {
    const query = () =>
      source.oneIn(2)
        ? boxOf([[0, 0.7], around(random(), 0.002), OPEN])
        : boxOf([[0.8, 1], OPEN, around(random(), 0.002)]);
    const { under, bestSort } = contest(() => times(3, random), query, 60);
    const { cost } = under(tsunami);
    assertFaster(cost, under(flood).cost, 1.5);
    assertFaster(cost, bestSort(), 2);
  });

  it('tsunami maps a column onto one that it follows, in spite of outliers', () => {
    const point = () => {
      const first = random();
      return [first, source.oneIn(200) ? random() : 1 - first + random() / 500, random()];
    };
    const query = () =>
      boxOf([OPEN, OPEN, around(random(), 0.05)].with(source.below(2), around(random(), 0.02)));
    const { under, bestSort } = contest(point, query, 40);
    const { cost, model } = under(tsunami);
    assert.equal(model.mappings.length, 1);
    assertFaster(cost, under(flood).cost, 1.1);
    assertFaster(cost, bestSort(), 2);
  });

  it('a conditional CDF beats as many independent columns on loosely correlated data', () => {
    const point = () => {
      const first = random();
      return [first, Math.abs(first - 0.5) + random() / 10, random()];
    };
    const query = () => boxOf(point().map((value, at) => around(value, [0.02, 0.005, 0.5][at])));
    const { under } = contest(point, query, 0);
    const costWith = (base) => {
      const axes = [
        { dimension: 0, columns: 12 },
        { dimension: 1, columns: 8, base },
      ];
      const learn = ({ sample }) => new GridFitter(sample).fit({ sort: 2, axes, mappings: [] });
      return under({ ...tsunami, learn }).cost;
    };
    assertFaster(costWith(0), costWith(undefined), 1.3);
  });

  it('qdtree cuts parts that wide aggregates cover', () => {
    const wide = (isAggregate) => () => boxOf([[-Infinity, 0.5 + random() / 2], OPEN], isAggregate);
    const { under, bestSort } = contest(() => [random(), random()], wide(true), 30);
    assertFaster(under(qdtree).cost, bestSort(), 10);
    const uncached = contest(() => [random(), random()], wide(false), 30);
    assert.equal(uncached.under(qdtree).segments.length, 1);
  });
});
