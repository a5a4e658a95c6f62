import assert from 'node:assert/strict';
import fc from 'fast-check';
import { faultOfMerge } from '../../../connectors/segments/checks.ts';
import { dueRun, IN_BACKGROUND, ON_REQUEST } from '../../../connectors/segments/compaction.ts';
import { Forest } from '../../../connectors/segments/deltas.ts';

const deltaOf = (rows, first, last = first) => ({
  name: `${first}-${last}`,
  order: String(first),
  first,
  last,
  rows,
  segments: [{ segment: { rows } }],
  retractions: [],
});
const due = (sizes, policy) =>
  dueRun(
    sizes.map((rows, place) => deltaOf(rows, place + 1)),
    policy,
  ).map(({ rows }) => rows);

describe('merges that are due', () => {
  it('leaves a large delta alone until the small ones amount to something', () => {
    assert.deepEqual(due([3_000_000, 10, 20], ON_REQUEST), [10, 20]);
    assert.deepEqual(due([3_000_000, 10], ON_REQUEST), []);
    assert.deepEqual(due([3_000_000, 800_000], ON_REQUEST), [3_000_000, 800_000]);
    assert.deepEqual(due([10, 3_000_000, 20], ON_REQUEST), []);
  });

  it('keeps to few deltas, and rewrites each row few times', () => {
    let deltas = [];
    let rewritten = 0;
    for (let version = 1; version <= 2000; version++) {
      deltas.push(deltaOf(10_000, version));
      for (let run; (run = dueRun(deltas, { ...IN_BACKGROUND, maxDeltas: 6 })).length > 0;) {
        const rows = run.reduce((sum, each) => sum + each.rows, 0);
        const parent = deltaOf(rows, run[0].first, run.at(-1).last);
        deltas = deltas.toSpliced(deltas.indexOf(run[0]), run.length, parent);
        rewritten += rows;
      }
      assert.ok(deltas.length <= 6);
    }
    assert.ok(rewritten / (2000 * 10_000) < Math.log2(2000));
  });

  it('never ends a run inside a commit that it does not lie in', () => {
    const deltas = [deltaOf(1, 1), deltaOf(1, 2), deltaOf(3_000_000, 2)];
    assert.deepEqual(dueRun(deltas, ON_REQUEST), []);
  });
});

describe('a forest of deltas', () => {
  it('spans a range of versions with the fewest deltas, or says that it cannot', () => {
    const merges = fc.array(fc.tuple(fc.nat(), fc.integer({ min: 2, max: 4 }), fc.boolean()));
    const version = fc.integer({ min: 0, max: 12 });
    const property = fc.property(merges, version, version, (steps, a, b) => {
      const [since, until] = [Math.min(a, b), Math.max(a, b) + 1];
      let all = Array.from({ length: 13 }, (_, place) => deltaOf(1, place + 1));
      for (const [start, count, keepsInputs] of steps) {
        const forest = new Forest(all);
        const run = forest.roots.slice(start % forest.roots.length).slice(0, count);
        if (run.length < 2) continue;
        const gone = keepsInputs ? [] : forest.withDescendants(run);
        const inputs = run.map(({ name }) => name);
        all = all.filter((delta) => !gone.includes(delta));
        all.push({ ...deltaOf(1, run[0].first, run.at(-1).last), inputs });
      }
      const fewest = (from) => {
        if (from === until) return 0;
        const next = all.filter(({ first, last }) => first === from + 1 && last <= until);
        return 1 + Math.min(Infinity, ...next.map(({ last }) => fewest(last)));
      };
      const span = new Forest(all).span(since, until);
      assert.equal(span?.length ?? Infinity, fewest(since));
      span?.forEach(({ first }, at) => assert.equal(first, (span[at - 1]?.last ?? since) + 1));
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });
});

describe('the checks of a merge', () => {
  const key = { id: 1, name: 'k', type: { kind: 'int4' } };
  const value = { id: 2, name: 'n', type: { kind: 'int4' }, fold: 'sum' };
  const arrangement = { columns: [key, value], order: [key], isKeyed: true };
  const holding = (...parts) => ({
    retractions: [],
    segments: parts.map(([first, last, rows, total]) => ({
      segment: { rows },
      keys: { firsts: [[first]], lasts: [[last]] },
      zoneMaps: { 2: { min: [0], max: [100] } },
      totals: { 2: total },
    })),
  });
  const inputs = [holding([1, 9e6, 9e6, 4e8]), holding([5, 2e7, 10, 7])];
  const faultOf = (...parts) => faultOfMerge(inputs, holding(...parts), arrangement);

  it('notices a lost unit, a lost key, lost rows and a repeated key', () => {
    assert.equal(faultOf([1, 2e7, 9e6 + 1, 4e8 + 7]), undefined);
    assert.match(faultOf([1, 2e7, 9e6 + 1, 4e8 + 6]), /total of column "n"/);
    assert.match(faultOf([1, 9e6, 9e6, 4e8 + 7]), /range of keys/);
    assert.match(faultOf([1, 2e7, 9e6 - 1, 4e8 + 7]), /rows/);
    assert.match(faultOf([1, 50, 50, 7], [50, 2e7, 9e6 - 49, 4e8]), /out of order/);
  });
});
