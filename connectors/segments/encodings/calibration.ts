/** Trains the models on generated columns, by writing and scanning each in every format (Cen, §4.3). */
import { nth } from '../../../engine/plan/build.ts';
import { parquetFiles, quoteString } from '../../../engine/sql/print/kernel-values.ts';
import { ROW_GROUP_ROWS } from '../segment.ts';
import { type Format, FORMATS, nameOfFormat, parquetOptions, writeGroup } from './formats.ts';
import { dot, type Models, scaledSample, sizeFeatures, timeFeatures } from './models.ts';
import { gatherEvidence } from './sampling.ts';
import { type Kind, storedIn } from './stored.ts';
import type { Workbench } from './workbench.ts';

const TRIES = 3;

/** A file is scanned so many times in one query, or the query's own cost would drown it. */
const REPEATS = 4;

const SWEEPS = 2000;

/** Whole numbers, of the row's number `n`: few and many, even and skewed, in runs and ascending. */
const DISTRIBUTIONS = [
  'hash(n) % 12',
  'hash(n) % 700',
  'hash(n) % 20000',
  'hash(n) % 2000000000',
  'floor(pow(50000, hash(n) % 9973 / 9973))',
  'hash(n // 40) % 3000',
  'n * 9 + hash(n) % 9',
  'CASE WHEN hash(n, 1) % 3 = 0 THEN hash(n) % 4000 END',
];

const COLUMNS = DISTRIBUTIONS.flatMap((number, place) =>
  place % 2 === 0
    ? [`CAST(${number} AS BIGINT)`, `(${number}) / 100`, `'item ' || CAST(${number} AS BIGINT)`]
    : [
        `CAST(${number} AS INTEGER)`,
        `sqrt(${number})`,
        `left(md5(CAST(${number} AS TEXT)), ${4 * place})`,
      ],
);

interface Example {
  readonly features: readonly number[];
  readonly target: number;
}

/** Least squares with no weight below zero, by coordinate descent. */
export function fit(examples: readonly Example[]): number[] {
  const columns = nth(examples, 0).features.map((_, at) =>
    examples.map(({ features }) => nth(features, at)),
  );
  const targets = examples.map(({ target }) => target);
  const products = columns.map((a) => columns.map((b) => dot(a, b)));
  const aims = columns.map((column) => dot(column, targets));
  const weights = columns.map(() => 0);
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    products.forEach((row, at) => {
      const step = (nth(aims, at) - dot(row, weights)) / (nth(row, at) || 1);
      weights[at] = Math.max(nth(weights, at) + step, 0);
    });
  }
  return weights.map((weight) => Number(weight.toFixed(3)));
}

/** The least processor time, in nanoseconds, that the process takes to decode a column once. */
export async function timeScan(path: string, name: string, bench: Workbench, repeats = REPEATS) {
  const from = parquetFiles(Array.from({ length: repeats }, () => path));
  let least = Infinity;
  for (let tries = 0; tries < TRIES; tries++) {
    const start = process.cpuUsage();
    await bench.run(`SELECT max(hash(${name})) FROM ${from}`);
    const { user, system } = process.cpuUsage(start);
    least = Math.min(least, user + system);
  }
  return (Math.max(least, 1) * 1000) / repeats;
}

/** Nothing else in the process may be at work. */
export async function calibrate(bench: Workbench): Promise<Models> {
  const path = bench.temporaryPath();
  const list = COLUMNS.map((sql, place) => `${sql} AS c${place}`).join(', ');
  await bench.run(`COPY (SELECT ${list} FROM range(${ROW_GROUP_ROWS}) AS numbers (n))
    TO ${quoteString(path)} (${parquetOptions()})`);
  const columns = await gatherEvidence(await storedIn(path), bench);
  const times: Record<Kind, Example[]> = { integer: [], float: [], string: [] };
  const sizes = new Map(FORMATS.map((format): [Format, Example[]] => [format, []]));
  for (const evidence of columns) {
    const { name, kind } = evidence.stored;
    for (const [format, examples] of sizes) {
      const written = bench.temporaryPath();
      await writeGroup(`SELECT ${name} FROM ${parquetFiles([path])}`, format, written, bench);
      const stored = nth((await storedIn(written)).columns, 0);
      const target = Math.log(stored.bytes / scaledSample(evidence, format));
      examples.push({ features: sizeFeatures(evidence, format), target });
      // Divided by the time, so that it is the relative error that counts.
      const time = await timeScan(written, name, bench);
      const features = timeFeatures(evidence, format, stored).map((feature) => feature / time);
      times[kind].push({ features, target: 1 });
    }
  }
  return {
    size: Object.fromEntries([...sizes].map(([format, all]) => [nameOfFormat(format), fit(all)])),
    time: { integer: fit(times.integer), float: fit(times.float), string: fit(times.string) },
  };
}
