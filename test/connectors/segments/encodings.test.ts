/** Encodings: every format keeps every value, and the models choose well. */
import assert from 'node:assert/strict';
import { statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { FLOAT4, FLOAT8, INT4, INT8, recordOf, TEXT } from '../../../catalog/types.ts';
import { rowsOfBatch } from '../../../catalog/values/value.ts';
import { BUILT_IN } from '../../../connectors/segments/encodings/built-in.ts';
import { calibrate, fit } from '../../../connectors/segments/encodings/calibration.ts';
import { chooseEncodings } from '../../../connectors/segments/encodings/choice.ts';
import { FORMATS, parquetOptions } from '../../../connectors/segments/encodings/formats.ts';
import { loadModels, saveModels } from '../../../connectors/segments/encodings/model-file.ts';
import { withOwnKernel } from '../../../connectors/segments/encodings/own-kernel.ts';
import { splice } from '../../../connectors/segments/encodings/splicing.ts';
import { storedIn } from '../../../connectors/segments/encodings/stored.ts';
import { constantQuery, toParquet } from '../../../engine/sql/print/kernel-values.ts';
import { effort, IS_LONG } from '../../support/effort.ts';
import { ALL_TYPES, sampleBatch } from '../../support/values.ts';

async function write(select, bench) {
  const path = bench.temporaryPath();
  await bench.run(`COPY (${select}) TO '${path}' (${parquetOptions()})`);
  return path;
}

/** Of each column, by its values' texts and places. Text tells zero from minus zero. */
async function digestsOf(path, bench) {
  const { columns } = await storedIn(path);
  const digests = columns.map(({ name }) => `sum(hash(${name}::text, file_row_number) >> 32)`);
  return bench.aggregate(digests, `read_parquet('${path}')`);
}

/** Draws `count` rows from the given ones, and tries every format on every column. */
async function checkEveryFormat(types, rows, count, bench) {
  const list = types.map((type, place) => `${toParquet(type, `f${place}`)} AS c${place}`);
  const path = await write(
    `SELECT ${list.join(', ')} FROM range(${count}) AS numbers (n)
     JOIN (SELECT *, row_number() OVER () AS place FROM (${constantQuery(types, rows)}))
     ON place = 1 + hash(n) % ${rows.length} ORDER BY n`,
    bench,
  );
  const expected = await digestsOf(path, bench);
  const choices = [...FORMATS, undefined];
  for (const turn of choices.keys()) {
    const formats = types.map((_, place) => choices[(turn + 7 * (place % 2)) % choices.length]);
    const spliced = await splice(path, formats, bench);
    assert.deepEqual(await digestsOf(spliced, bench), expected, `turn ${turn}`);
    for (const [place, { label }] of (await storedIn(spliced)).columns.entries())
      assert.ok(label.endsWith(`+${formats[place]?.codec ?? 'snappy'}`), label);
  }
}

describe('encodings', () => {
  it('give back the values of every type', () =>
    withOwnKernel(async (bench) => {
      for (let seed = 1; seed <= effort(1, 4); seed++) {
        const rows = rowsOfBatch(sampleBatch(ALL_TYPES, effort(16, 100), seed));
        await checkEveryFormat(ALL_TYPES, rows, effort(100, 5000), bench);
      }
    }));

  it('give back extremes, both zeros, records and columns of NULLs', () =>
    withOwnKernel((bench) => {
      const record = recordOf([
        { name: 'a', type: INT4 },
        { name: 'b', type: TEXT },
      ]);
      const rows = [
        [2 ** 31 - 1, 2n ** 63n - 1n, 0, 0, [1, ''], null],
        [-(2 ** 31), -(2n ** 63n), -0, -0, [null, null], null],
        [0, 2n ** 53n + 1n, NaN, NaN, null, null],
        [-1, -1n, Infinity, -Infinity, [2, 'b'], null],
        [null, null, null, null, null, null],
      ];
      return checkEveryFormat([INT4, INT8, FLOAT4, FLOAT8, record, TEXT], rows, 3000, bench);
    }));

  it('are chosen for each column, over several row groups', () =>
    withOwnKernel(async (bench) => {
      const path = await write(
        `SELECT n AS c0, md5((hash(n) % 9)::text) AS c1, (hash(n) >> 1)::bigint AS c2
         FROM range(70000) AS numbers (n)`,
        bench,
      );
      const choices = await chooseEncodings(path, 'size', BUILT_IN, bench);
      const spliced = await splice(
        path,
        choices.map(({ best }) => best.format),
        bench,
      );
      const { columns, groups } = await storedIn(spliced);
      assert.equal(groups.length, 2);
      assert.match(columns.map(({ label }) => label).join(), /^delta\+\w+,dictionary\+/);
      assert.deepEqual(await digestsOf(spliced, bench), await digestsOf(path, bench));
      const predicted = choices.reduce((sum, { best }) => sum + best.bytes, 0);
      assert.ok(Math.abs(statSync(spliced).size / predicted - 1) < 0.05);

      const unasked = await chooseEncodings(path, 'automatic', BUILT_IN, bench);
      assert.deepEqual(
        unasked.map(({ best }) => best.format?.encoding),
        ['packed', undefined, undefined],
      );
    }));

  it('have models that are fitted with no weight below zero', () => {
    const examples = (...rows) => rows.map(([target, ...features]) => ({ target, features }));
    assert.deepEqual(fit(examples([2, 1, 0, 0], [5, 1, 1, 0], [8, 1, 2, 0])), [2, 3, 0]);
    assert.deepEqual(fit(examples([3, 1, 0], [1, 1, 1])), [2, 0]);
  });

  it('use saved models, unless they are damaged', () =>
    withOwnKernel(async (bench) => {
      const directory = dirname(bench.temporaryPath());
      assert.equal(await loadModels(directory), BUILT_IN);
      const timed = (float) => ({ ...BUILT_IN, time: { ...BUILT_IN.time, float } });
      const models = IS_LONG ? await calibrate(bench) : timed(BUILT_IN.time.string);
      const path = await saveModels(directory, models);
      assert.deepEqual(await loadModels(directory), models);
      const damaged = [null, { size: {} }, timed([1]), timed(BUILT_IN.time.float.map(() => '1'))];
      for (const text of ['{"si', ...damaged.map((each) => JSON.stringify(each))]) {
        writeFileSync(path, text);
        assert.equal(await loadModels(directory), BUILT_IN);
      }
    }));
});
