/** Sets the chosen encodings beside the default, and beside the best that trying every one finds. */
import { rm } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { timeScan } from '../../connectors/segments/encodings/calibration.ts';
import { BUILT_IN } from '../../connectors/segments/encodings/built-in.ts';
import { chooseEncodings, costOf } from '../../connectors/segments/encodings/choice.ts';
import {
  type Format,
  FORMATS,
  parquetOptions,
} from '../../connectors/segments/encodings/formats.ts';
import type { Prediction } from '../../connectors/segments/encodings/models.ts';
import { withOwnKernel } from '../../connectors/segments/encodings/own-kernel.ts';
import { splice } from '../../connectors/segments/encodings/splicing.ts';
import { storedIn } from '../../connectors/segments/encodings/stored.ts';
import type { Workbench } from '../../connectors/segments/encodings/workbench.ts';
import { nth } from '../../engine/plan/build.ts';
import { formatTable } from '../../server/shell/table.ts';
import type { Suite } from '../suite.ts';
import { time } from '../timing.ts';
import { quoted } from '../workloads/workload.ts';

const ROWS = 400_000;

const dataset = (name: string) =>
  quoted(fileURLToPath(new URL(`../data/${name}`, import.meta.resolve('vega-datasets'))));

/** None of these is among the columns that the models were trained on. */
const tablesOf = (rows: number) => ({
  generated: `SELECT n AS id, TIMESTAMP '2024-01-01' + to_milliseconds(n * 250 + (hash(n) % 200)::int) AS at,
      (hash(n, 1) % 50000)::int AS customer, (hash(n, 2) % 90000 / 100)::decimal(12, 2) AS price,
      20 + sin(n / 5000) + hash(n, 3) % 100 / 1000 AS reading, hash(n, 4) % 10 = 0 AS is_gift,
      ['new', 'paid', 'sent', 'returned'][1 + (hash(n, 5) % 4)::int] AS status,
      '/shop/' || hash(n, 6) % 40 || '/item?id=' || hash(n, 7) % 300 AS path
    FROM range(${rows}) AS numbers (n)`,
  flights: `FROM ${dataset('flights-3m.parquet')} LIMIT ${rows}`,
  zipcodes: `FROM ${dataset('zipcodes.csv')}`,
});

async function write(select: string, bench: Workbench, format?: Format): Promise<string> {
  const path = bench.temporaryPath();
  await bench.run(`COPY (${select}) TO ${quoted(path)} (${parquetOptions(format)})`);
  return path;
}

async function measure(path: string, bench: Workbench): Promise<Prediction[]> {
  const found = [];
  for (const { name, bytes } of (await storedIn(path)).columns)
    found.push({ bytes, nanoseconds: await timeScan(path, `"${name}"`, bench, 1) });
  return found;
}

const total = (columns: readonly Prediction[]): Prediction => ({
  bytes: columns.reduce((sum, { bytes }) => sum + bytes, 0),
  nanoseconds: columns.reduce((sum, { nanoseconds }) => sum + nanoseconds, 0),
});

const shown = ({ bytes, nanoseconds }: Prediction) =>
  `${(bytes / 1e6).toFixed(2)} MB, ${(nanoseconds / 1e6).toFixed(1)} ms`;

async function compare(name: string, select: string, bench: Workbench): Promise<string[][]> {
  const path = await write(`SELECT COLUMNS('.*') AS 'c_\\0' FROM (${select})`, bench);
  const again = `FROM read_parquet(${quoted(path)})`;
  const writing = await time(() => write(again, bench));
  const tried: Prediction[][] = [];
  for (const format of FORMATS) {
    const written = await write(again, bench, format);
    tried.push(await measure(written, bench));
    await rm(written);
  }
  const rows = [];
  for (const objective of ['size', 'speed', 'balanced', 'automatic'] as const) {
    const cost = (measured: Prediction) => costOf(measured, objective);
    const cheapest = nth(tried, 0).map((_, column) => {
      const costs = tried.map((columns) => cost(nth(columns, column)));
      return nth(FORMATS, costs.indexOf(Math.min(...costs)));
    });
    let chosen = path;
    const recoding = await time(async () => {
      const choices = await chooseEncodings(path, objective, BUILT_IN, bench);
      chosen = await splice(
        path,
        choices.map(({ best }) => best.format),
        bench,
      );
    });
    // Measured afresh, since the least of many timings is below the truth.
    const best = total(await measure(await splice(path, cheapest, bench), bench));
    const [ours, plain] = [total(await measure(chosen, bench)), total(await measure(path, bench))];
    const ratios = [cost(ours) / cost(best), cost(plain) / cost(best), recoding / writing];
    rows.push([
      name,
      objective,
      ...[ours, best, plain].map(shown),
      ...ratios.map((each) => each.toFixed(2)),
    ]);
  }
  return rows;
}

export const encodings: Suite = {
  name: 'encodings',
  description: 'the chosen encodings, the default, and the best by brute force',
  async run({ scale }) {
    const rows: string[][] = [];
    for (const [name, select] of Object.entries(tablesOf(Math.ceil(ROWS * scale))))
      rows.push(...(await withOwnKernel((bench) => compare(name, select, bench))));
    const names = ['data', 'objective', 'chosen', 'best', 'default'];
    const columns = [...names, 'chosen/best', 'default/best', 'recode/write'].map(
      (name, place) => ({ name, align: place < 2 ? 'left' : 'right' }) as const,
    );
    console.log(formatTable(columns, rows));
  },
};
