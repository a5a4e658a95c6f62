/** The counts of comparisons that Do and Graefe report, and how much a sort spills. */
import assert from 'node:assert/strict';
import { merge } from '../../../engine/sort/merge.ts';
import { Sorter } from '../../../engine/sort/sorter.ts';
import { finish, sortedStreamOf, streamOf, workspaces } from './model.ts';

/** Distinct keys in a random order, after some columns that are the same in every row. */
function shuffled(count, constantColumns = 0) {
  const values = Array.from({ length: count }, (_, at) => at);
  for (let at = 1, state = 1; at < count; at++) {
    state = (state * 48_271) % (2 ** 31 - 1);
    const other = state % (at + 1);
    [values[at], values[other]] = [values[other], values[at]];
  }
  return values.map((value) => ({ key: [...Array(constantColumns).fill(5), value], payload: [] }));
}

describe('the cost of a sort', () => {
  const workspace = workspaces();

  function countsOf(rows, bytes, options) {
    const space = workspace(bytes);
    const sorter = new Sorter(space, options);
    finish(sorter.sort(streamOf(rows, 5000)));
    Array.from(sorter.read());
    return space.counters;
  }

  it('is within 3% of log2(N!) row comparisons (Table 10)', () => {
    for (const count of [1000, 10_000, 100_000]) {
      let bound = 0;
      for (let factor = 2; factor <= count; factor++) bound += Math.log2(factor);
      const ratio = countsOf(shuffled(count)).rowComparisons / bound;
      assert.ok(ratio >= 1 && ratio < 1.03, `${ratio} for ${count} rows`);
    }
  });

  it('is at most K x N column comparisons, spilled or not (Table 13)', () => {
    for (const prefix of [0, 2, 4, 6, 8]) {
      for (const bytes of [20_000, 2 ** 28]) {
        const { columnComparisons } = countsOf(shuffled(5000, prefix), bytes);
        // The paper has (prefix + 1) x (N - 1). Here the first column is in every row's first code.
        assert.equal(columnComparisons, prefix * 4999);
      }
    }
  });

  it('is three row comparisons a row to merge 8 runs, and none for a duplicate (Tables 11, 15)', () => {
    for (const copies of [1, 10]) {
      const runs = Array.from({ length: 8 }, (_, run) =>
        Array.from({ length: 1000 }, (_, at) => ({
          key: [8 * Math.floor(at / copies) + run],
          payload: [],
        })),
      );
      const space = workspace();
      Array.from(
        merge(
          runs.map((rows) => sortedStreamOf(rows, 1)),
          space,
        ),
      );
      const missing = (3 * 8000) / copies - space.counters.rowComparisons;
      assert.ok(missing >= 0 && missing < 24, `${missing} fewer`);
    }
  });

  it('is about one row comparison a row for the first few', () => {
    assert.ok(countsOf(shuffled(100_000), 2 ** 22, { limit: 10 }).rowComparisons < 300_000);
  });

  it('spills little more than what does not fit, and has no step at a second merge', () => {
    const rows = shuffled(60_000);
    const inMemory = 4000;
    const share = (count, fitting) =>
      countsOf(rows.slice(0, count), 16 * fitting).spilledRows / count;
    assert.equal(share(inMemory, inMemory), 0);
    assert.ok(share(1.05 * inMemory, inMemory) < 0.15);
    assert.ok(share(1.5 * inMemory, inMemory) < 0.5);
    let last = share(1000, 250);
    for (let count = 1200; count < 8000; count = Math.round(1.2 * count)) {
      const next = share(count, 250);
      assert.ok(next - last < 0.3, `from ${last} to ${next} writes a row at ${count}`);
      last = next;
    }
    assert.ok(last > 1.3, 'the largest input needs several merge steps');
  });

  it('leaves room in a budget that it shares', () => {
    const space = { ...workspace(64_000), peers: 2 };
    const sorters = [new Sorter(space), new Sorter(space)];
    for (const sorter of sorters) finish(sorter.sort(streamOf(shuffled(3000))));
    assert.ok(space.counters.spilledRows >= 2000 && space.counters.spilledRows < 3500);
  });
});
