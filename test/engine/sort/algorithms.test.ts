/** The sort-based algorithms against naive models, with budgets small enough that they spill. */
import assert from 'node:assert/strict';
import { existsSync, readdirSync, statSync, truncateSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { foldGroups } from '../../../engine/sort/grouping.ts';
import { merge } from '../../../engine/sort/merge.ts';
import { mergeJoin } from '../../../engine/sort/merge-join.ts';
import { awaiting, complete } from '../../../engine/sort/pacing.ts';
import { payloadOf, slice } from '../../../engine/sort/rows.ts';
import { readRun, RunWriter } from '../../../engine/sort/run-file.ts';
import { sortSegments } from '../../../engine/sort/segmented-sort.ts';
import { Sorter } from '../../../engine/sort/sorter.ts';
import { Spool } from '../../../engine/sort/spool.ts';
import {
  compareKeys,
  finish,
  payloadsOf,
  sortedBy,
  sortedStreamOf,
  streamOf,
  workspaces,
} from './model.ts';

const OPTIONS = { seed: 1, numRuns: 40 };
const COLUMNS = 3;
const VALUES = [1, 2 ** 40, null, 0, -1, 2 ** 40 + 1, -(2 ** 35), 7];

/** Payloads differ in length, and start with a number that no other row has. */
function rowsOf(most, firstNumber = 0) {
  return fc
    .noShrink(fc.tuple(fc.nat(most), fc.integer({ min: 1, max: VALUES.length }), fc.nat()))
    .map(([count, values, seed]) =>
      fc
        .sample(fc.noBias(fc.nat(values ** COLUMNS - 1)), { seed, numRuns: count + 1 })
        .slice(1)
        .map((pick, place) => ({
          key: [1, values, values ** 2].map((unit) => VALUES[Math.floor(pick / unit) % values]),
          payload: [firstNumber + place, ...Array(place % 3).fill(pick)],
        })),
    );
}

const budgets = fc.constantFrom(1000, 4000, 20_000, 2 ** 28);
const prefixes = fc.integer({ min: 1, max: COLUMNS - 1 });
const payloads = (rows) => rows.map(({ payload }) => payload);
const check = (...parts) => fc.assert(fc.property(...parts), OPTIONS);

describe('sort-based algorithms', () => {
  const workspace = workspaces();

  it('sort stably, with or without a limit and duplicates, and can be read twice', () => {
    const limits = fc.option(fc.integer({ min: 1, max: 60 }), { nil: undefined, freq: 2 });
    check(rowsOf(1200), budgets, limits, fc.boolean(), (rows, bytes, limit, isDistinct) => {
      const space = workspace(bytes);
      const sorter = new Sorter(space, { limit, isDistinct });
      finish(sorter.sort(streamOf(rows)));
      const expected = sortedBy(rows)
        .filter(({ key }, at, all) => !isDistinct || at === 0 || compareKeys(key, all[at - 1].key))
        .slice(0, limit);
      assert.deepEqual(payloadsOf(sorter.read()), payloads(expected));
      assert.deepEqual(payloadsOf(sorter.read()), payloads(expected));
      sorter.clear();
      assert.deepEqual(readdirSync(space.directory), []);
      assert.equal(space.budget.allowance({}, 1), bytes);
    });
  });

  it('merge any number of inputs, with equal keys in the order of their inputs', () => {
    check(fc.array(rowsOf(60), { maxLength: 9 }), fc.nat(20), (inputs, skipped) => {
      const runs = inputs.map((rows, input) =>
        sortedBy(rows).map(({ key, payload }) => ({ key, payload: [input, ...payload] })),
      );
      const merged = merge(
        runs.map((rows) => sortedStreamOf(rows, COLUMNS)),
        workspace(1000),
      );
      const expected = sortedBy(runs.flat()).slice(skipped, skipped + 150);
      assert.deepEqual(payloadsOf(slice(merged, skipped, 150)), payloads(expected));
    });
  });

  it('sort segments of any size', () => {
    check(rowsOf(800), budgets, prefixes, (rows, bytes, columns) => {
      const space = workspace(bytes);
      const input = sortedStreamOf(sortedBy(rows, columns), columns);
      assert.deepEqual(payloadsOf(sortSegments(input, columns, space)), payloads(sortedBy(rows)));
      assert.deepEqual(readdirSync(space.directory), []);
    });
  });

  it('fold the groups of a prefix of the key', () => {
    check(rowsOf(300), prefixes, (rows, columns) => {
      const groups = new Map();
      for (const { key, payload } of sortedBy(rows)) {
        const name = String(key.slice(0, columns));
        groups.set(name, [...(groups.get(name) ?? []), payload[0]]);
      }
      let numbers;
      const fold = {
        add(block, row, isFirst) {
          if (isFirst) numbers = [];
          numbers.push(block[payloadOf(block, row)]);
        },
        finish: (out) => numbers.forEach((number) => out.push(number)),
      };
      const folded = foldGroups(sortedStreamOf(sortedBy(rows), COLUMNS), columns, fold);
      assert.deepEqual(payloadsOf(folded), [...groups.values()]);
    });
  });

  for (const type of ['inner', 'left', 'full', 'semi', 'anti']) {
    it(`merge a ${type} join, in which NULL matches nothing`, () => {
      const isFilter = type === 'semi' || type === 'anti';
      const absentRight = isFilter ? [] : [-2];
      const matches = (a, b) => !a.key.includes(null) && compareKeys(a.key, b.key) === 0;
      check(rowsOf(40), rowsOf(120, 1000), budgets, (left, right, bytes) => {
        const expected = left.flatMap((row) => {
          const found = right.filter((other) => matches(row, other));
          if (isFilter) return found.length > 0 === (type === 'semi') ? [row.payload] : [];
          if (found.length === 0 && type !== 'inner') return [[...row.payload, -2]];
          return found.map((other) => [...row.payload, ...other.payload]);
        });
        for (const row of type === 'full' ? right : []) {
          if (!left.some((other) => matches(row, other))) expected.push([-1, ...row.payload]);
        }
        const [a, b] = [left, right].map((rows) => sortedStreamOf(sortedBy(rows), COLUMNS));
        const options = {
          type,
          absentLeft: Int32Array.of(-1),
          absentRight: Int32Array.from(absentRight),
        };
        const joined = payloadsOf(mergeJoin(a, b, options, workspace(bytes)));
        assert.deepEqual(joined.map(String).sort(), expected.map(String).sort());
      });
    });
  }

  const equalRows = (count) =>
    Array.from({ length: count }, (_, at) => ({ key: [1], payload: [at] }));

  it('spill a group of equal keys that does not fit', () => {
    const space = workspace(4000);
    const [left, right] = [2, 3000].map((count) => sortedStreamOf(equalRows(count), 1));
    const none = new Int32Array(0);
    const joined = mergeJoin(
      left,
      right,
      { type: 'inner', absentLeft: none, absentRight: none },
      space,
    );
    assert.equal(new Set(payloadsOf(joined).map(String)).size, 6000);
    assert.ok(space.counters.spilledRows > 2500);
    assert.deepEqual(readdirSync(space.directory), []);
  });

  it('refuse an input that is out of order, within a block or across two', () => {
    for (let place = 1; place < 25; place++) {
      const rows = equalRows(25).with(place, { key: [0], payload: [] });
      assert.throws(() => [...sortedStreamOf(rows, 1)], { code: 'XX001' });
    }
  });

  it('store a shared prefix once, and notice a file that was cut short', () => {
    const rows = equalRows(1000).map(({ payload }) => ({
      key: [...Array(20).fill(1), ...payload],
      payload,
    }));
    const space = workspace();
    const sorter = new Sorter(space);
    finish(sorter.sort(streamOf(rows)));
    const run = new RunWriter(space.temporaryPath());
    finish(run.writeAll(sorter.read()));
    assert.deepEqual(payloadsOf(readRun(run.path)), payloads(rows));
    assert.ok(statSync(run.path).size < 1000 * 4 * 6);
    truncateSync(run.path, run.bytes - 4);
    assert.throws(() => [...readRun(run.path)], { code: 'XX001' });
  });

  it('report a full disk', function () {
    if (!existsSync('/dev/full')) this.skip();
    const sorter = new Sorter({ ...workspace(1000), temporaryPath: () => '/dev/full' });
    assert.throws(() => finish(sorter.sort(streamOf(equalRows(500)))), { code: '53100' });
  });

  it('wait for inputs that arrive in their own time', async () => {
    const space = workspace(1000);
    async function* slowly(rows) {
      for (const step of sortedStreamOf(rows, 1)) yield await nextTurn(step);
    }
    const runs = [0, 1].map((odd) =>
      equalRows(100).map(({ payload: [at] }) => ({ key: [2 * at + odd], payload: [2 * at + odd] })),
    );
    const spool = new Spool(space);
    const merged = merge(
      runs.map((rows) => awaiting(slowly(rows))),
      space,
    );
    await complete(spool.addAll(merged), new AbortController().signal);
    assert.deepEqual(payloadsOf(spool.read()), payloads(equalRows(200)));
  });

  it('stop an endless sort when its signal says so', async () => {
    function* endless() {
      for (;;) yield* streamOf(equalRows(100));
    }
    const work = new Sorter(workspace(), { limit: 1 }).sort(endless());
    await assert.rejects(complete(work, AbortSignal.timeout(5)), { name: 'TimeoutError' });
  });
});
