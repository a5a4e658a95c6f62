/** Hand-built plans of our sort-based operators, on a real kernel, over values of every type. */
import assert from 'node:assert/strict';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import * as types from '../../../catalog/types.ts';
import { compareValues } from '../../../catalog/values/compare.ts';
import { rowsOfBatch } from '../../../catalog/values/value.ts';
import { Kernel } from '../../../engine/exec/kernel.ts';
import { RunningTask } from '../../../engine/exec/running-task.ts';
import { aggregateStream } from '../../../engine/exec/sorted/folds.ts';
import { readSorted } from '../../../engine/exec/sorted/kernel-input.ts';
import { queryOf } from '../../../engine/exec/sorted/kernel-output.ts';
import { workspaceOf } from '../../../engine/exec/sorted/workspace.ts';
import { Stretches } from '../../../engine/exec/stretches.ts';
import { and, compare, Ids, reference } from '../../../engine/plan/build.ts';
import { ascending, exploitOrder } from '../../../engine/plan/orderings.ts';
import { columnsOf } from '../../../engine/plan/traverse.ts';
import { merge } from '../../../engine/sort/merge.ts';
import { ALL_TYPES, sampleBatch, SCALAR_TYPES } from '../../support/values.ts';

const { INT4, INT8, FLOAT8, TEXT } = types;
const record = (...kinds) => ({
  kind: 'record',
  fields: kinds.map((type) => ({ name: 'f', type })),
});
const ORDERED_TYPES = ALL_TYPES.filter((type) => (type.element ?? type).kind !== 'json');

function compareBy(type, { descending, nullsFirst }, a, b) {
  if (a === null || b === null)
    return (Number(a === null) - Number(b === null)) * (nullsFirst ? -1 : 1);
  return compareValues(type, a, b) * (descending ? -1 : 1);
}

const sortBy = (input, keys) => ({ kind: 'sort', method: 'ovc', input, keys });
const ascendingBy = (input, ...places) =>
  sortBy(
    input,
    places.map((place) => ascending(reference(columnsOf(input)[place]))),
  );
const numbered = (values) => values.map((value, place) => [value, place]);

describe('sort-based operators', () => {
  const ids = new Ids();
  let directory, kernel;

  before(async () => {
    directory = mkdtempSync(join(tmpdir(), 'pitlane-sorted-'));
    const options = {
      threads: 2,
      memoryBytes: 2 ** 28,
      maxCalls: 2,
      directories: [directory],
      temporaryDirectory: directory,
    };
    kernel = await Kernel.open(options, { onFatal: assert.ifError });
    // Our operators read this later than the kernel did, so they alone are short of memory.
    options.memoryBytes = 300_000;
  });

  after(() => {
    kernel.close();
    rmSync(directory, { recursive: true });
  });

  function table(kinds, rows) {
    const columns = kinds.map((type) => ids.column('c', type));
    const batch = {
      rowCount: rows.length,
      columns: kinds.map((_, at) => rows.map((row) => row[at])),
    };
    return { kind: 'receive', type: 'gather', columns, batch };
  }

  function inTask(work) {
    return RunningTask.run(kernel, { timezone: 'UTC' }, new AbortController().signal, (task) => {
      const openLeaf = async ({ batch, columns }) =>
        batch && {
          query: await task.load(
            columns.map(({ type }) => type),
            [batch],
          ),
        };
      return work(new Stretches({ id: 1, task, openLeaf, runsOf: ({ files }) => files }), task);
    });
  }

  function run(plan, times = 1) {
    return inTask(async (stretches, task) => {
      const query = await stretches.print(plan);
      const kinds = columnsOf(plan).map(({ type }) => type);
      const rows = [];
      for (let time = 0; time < times; time++) {
        for await (const batch of task.read(query, kinds)) rows.push(...rowsOfBatch(batch));
      }
      return rows;
    });
  }

  async function checkOrder(type, values, seed) {
    const order = { descending: seed % 2 === 1, nullsFirst: seed % 4 >= 2 };
    const rows = numbered([...values, ...values]);
    const input = table([type, INT4], rows);
    const [key, place] = input.columns.map(reference);
    const sorted = await run(sortBy(input, [{ expr: key, ...order }, ascending(place)]));
    assert.deepEqual(
      sorted,
      rows.toSorted(([a], [b]) => compareBy(type, order, a, b)),
      JSON.stringify(type),
    );
  }

  it('order every type as PostgreSQL does', async () => {
    for (const [seed, type] of ORDERED_TYPES.entries()) {
      await checkOrder(type, sampleBatch([type], 60, seed).columns[0], seed);
    }
  });

  it('order the edges of the encodings, and take equal values of other bits for equal', async () => {
    const around = (bits) =>
      bits.flatMap((bit) => [-1n, 0n, 1n].flatMap((step) => [2n ** bit + step, step - 2n ** bit]));
    const floats = [0, -0, NaN, Infinity, -Infinity, 1, -1, 2 ** -149, -(2 ** -149), null];
    const span = (months, days, micros) => ({ months, days, micros });
    const bytes = [[], [0], [0, 0, 0], [0, 0, 0, 0], [255, 255, 255], [255, 255, 255, 255], [1]];
    const cases = [
      [
        types.numeric(38, 0),
        [null, ...around([0n, 6n, 29n, 31n, 32n, 58n, 63n, 64n, 69n, 100n, 126n])],
      ],
      [FLOAT8, floats],
      [types.FLOAT4, floats],
      [types.arrayOf(FLOAT8), [[], ...floats.map((value) => [value])]],
      [types.BYTEA, [null, ...bytes.map((each) => Uint8Array.from(each))]],
      [types.INTERVAL, [span(1, 0, 0n), span(0, 30, 0n), span(0, 31, -86_400_000_001n), null]],
      [types.JSONB, ['1.0', '1', '"a"', '[]', 'null', '{"a": 1}', '10', '9']],
      [record(INT4), [[1], [null], null, [-1]]],
      [
        record(TEXT, types.arrayOf(record(FLOAT8))),
        [['a', [[0], null]], ['a', [[-0], [null]]], [null, []], null],
      ],
    ];
    for (const [type, values] of cases) {
      for (const seed of [0, 3]) await checkOrder(type, values, seed);
    }
  });

  it('return payloads of every type unchanged from disk, twice, and leave no file', async () => {
    const sample = rowsOfBatch(sampleBatch(ALL_TYPES, 40));
    const rows = Array.from({ length: 400 }, (_, at) => [400 - at, ...sample[at % 40]]);
    const sorted = await run(ascendingBy(table([INT4, ...ALL_TYPES], rows), 0), 2);
    assert.deepEqual(sorted, [...rows.toReversed(), ...rows.toReversed()]);
    assert.deepEqual(readdirSync(directory), []);
  });

  it("fold with the kernel's results", async () => {
    const summed = {
      int2: INT8,
      int4: INT8,
      int8: types.numeric(38, 0),
      float4: types.FLOAT4,
      float8: FLOAT8,
    };
    const kinds = SCALAR_TYPES.filter(({ kind }) => !/bool|bytea|uuid|json|interval/.test(kind));
    const batch = sampleBatch(kinds, 200);
    // Whole numbers, whose sum does not depend on their order.
    const tame = (value, at) =>
      value !== null && /float/.test(kinds[at].kind) ? Math.trunc(value % 1000) + 0 || 1 : value;
    const rows = rowsOfBatch(batch).map((row, at) => [at % 7 ? at % 60 : null, ...row.map(tame)]);
    const input = table([INT4, ...kinds], rows);
    const [key, ...values] = input.columns;
    const call = (signature, type, ...args) => ({
      column: ids.column('a', type),
      signature,
      args: args.map(reference),
      distinct: false,
    });
    const aggregates = values.flatMap((column) => {
      const { type } = column;
      const sum = type.precision < 38 ? { ...type, precision: 38 } : summed[type.kind];
      return [
        call('count(any)', INT8, column),
        ...['min', 'max'].map((name) => call(`${name}(${type.kind})`, type, column)),
        ...(sum ? [call(`sum(${type.kind})`, sum, column)] : []),
      ];
    });
    const keys = [{ column: key, expr: reference(key) }];
    const hashed = {
      kind: 'aggregate',
      input,
      keys,
      aggregates: [call('count()', INT8), ...aggregates],
    };
    const streamed = exploitOrder({ ...hashed, input: ascendingBy(input, 0, 1) });
    assert.equal(streamed.method, 'stream');
    assert.deepEqual(
      await run(streamed),
      await run({ ...ascendingBy(hashed, 0), method: undefined }),
    );
  });

  it("join with the kernel's results, whatever the precision of the two sides", async () => {
    const pairs = [
      [types.numeric(4, 0), types.numeric(30, 0), fc.bigInt(-3n, 3n)],
      [
        types.arrayOf(types.numeric(4, 0)),
        types.arrayOf(types.numeric(30, 0)),
        fc.array(fc.option(fc.bigInt(0n, 1n)), { maxLength: 2 }),
      ],
      [FLOAT8, FLOAT8, fc.constantFrom(0, -0, NaN, 1, 2)],
    ];
    for (const [leftType, rightType, values] of pairs) {
      const [left, right] = [leftType, rightType].map((type, seed) => {
        const keys = fc.sample(fc.tuple(fc.option(values), fc.option(fc.nat(3))), {
          seed,
          numRuns: 40,
        });
        return table(
          [type, INT4, TEXT],
          keys.map((key, at) => [...key, `the row with the number ${at}`]),
        );
      });
      const condition = and(
        [0, 1].map((at) => compare('=', reference(left.columns[at]), reference(right.columns[at]))),
      );
      for (const type of ['inner', 'left', 'full', 'semi', 'anti']) {
        const hashed = { kind: 'join', type, left, right, condition };
        const merged = {
          ...hashed,
          strategy: 'merge',
          left: ascendingBy(left, 0, 1, 2),
          right: ascendingBy(right, 0, 1),
        };
        const [ours, theirs] = [await run(merged), await run(hashed)].map((rows) =>
          rows.map(String).sort(),
        );
        assert.deepEqual(ours, theirs, type);
      }
    }
  });

  it('merge the runs that other tasks wrote, and sort segments of them further', async () => {
    const rows = Array.from({ length: 3000 }, (_, at) => [
      (at * 7) % 50,
      `row ${(at * 13) % 3000}`,
    ]);
    const files = [0, 1, 2].map((part) => join(directory, `run${part}`));
    const parts = [rows.slice(0, 1000), [], rows.slice(1000)].map((part) =>
      ascendingBy(table([INT4, TEXT], part), 0),
    );
    parts[1] = {
      kind: 'limit',
      input: ascendingBy(
        table(
          [INT4, TEXT],
          [
            [1, 'a'],
            [99, 'c'],
            [98, 'b'],
          ],
        ),
        0,
      ),
      offset: 1,
      count: 1,
    };
    const counts = [];
    for (const [at, part] of parts.entries())
      counts.push(await inTask((stretches) => stretches.writeRun(part, files[at])));
    assert.deepEqual(counts, [1000, 1, 2000]);
    const { columns } = table([INT4, TEXT], []);
    const merged = {
      kind: 'receive',
      type: 'merge',
      columns,
      order: [ascending(reference(columns[0]))],
      files,
    };
    const expected = [...rows, [98, 'b']].sort(([a], [b]) => a - b);
    assert.deepEqual(await run(merged), expected);
    const further = exploitOrder(ascendingBy(merged, 0, 1));
    assert.equal(further.presorted, 1);
    assert.deepEqual(
      await run(further),
      expected.sort((a, b) => a[0] - b[0] || (a[1] < b[1] ? -1 : 1)),
    );
    files.forEach((file) => rmSync(file));
  });

  /** Each delta streams from a connection of its own, while a third reads the folded rows. */
  function foldDeltas(queries) {
    const kinds = [INT8, INT8];
    const keys = [{ column: 0, descending: false, nullsFirst: false }];
    const open = ([query, ...others], streams) =>
      inTask(async (_, task) => {
        if (query) {
          const stream = readSorted(task, { query, types: kinds, keys, width: 2 }, 'a delta');
          return open(others, [...streams, stream]);
        }
        const all = () =>
          merge(
            streams.map((stream) => stream.open()),
            workspaceOf(task),
          );
        const call = { column: ids.column('most', INT8), signature: 'max(int8)' };
        const grouping = { keyColumns: 1, kept: [0, 1], calls: [{ call, column: 1 }] };
        const folded = aggregateStream({ ...streams[0], open: all }, grouping);
        const rows = queryOf(task, folded, [...kinds, INT8]);
        const sql = `SELECT count(*), max(f1), min(f2) FROM (${rows})
          WHERE CASE WHEN f0 IS NULL THEN error('saw a row that is not present') ELSE true END`;
        const batches = [];
        for await (const batch of task.read(sql, [...kinds, INT8], true)) batches.push(batch);
        return batches.flatMap(rowsOfBatch);
      });
    return open(queries, []);
  }

  it('merge and fold queries that stream in order from the kernel', async () => {
    const delta = (key, version) => `SELECT ${key}, ${version}::BIGINT FROM range(9000) AS t (n)`;
    assert.deepEqual(await foldDeltas([delta('n', 1), delta('n', 2)]), [[9000n, 1n, 2n]]);
    await assert.rejects(foldDeltas([delta('n', 1), delta('n % 8000', 2)]), { code: 'XX001' });
  });

  it('refuse an input that is not in the order that the plan claims', async () => {
    const plan = { ...ascendingBy(table([INT4, INT4], numbered([1, 3, 2])), 0, 1), presorted: 1 };
    await assert.rejects(run(plan), { code: 'XX001' });
  });
});
