/** Looks keys up in a sorted column: by a FITing-Tree, by a dense index and by binary search. */
import { fileURLToPath } from 'node:url';
import { DuckDBInstance } from '@duckdb/node-api';
import { INT8 } from '../../catalog/types.ts';
import { fitTree, latencyOf } from '../../connectors/segments/fiting/budget.ts';
import { BufferedTree } from '../../connectors/segments/fiting/buffered-tree.ts';
import { binarySearch, fittedSearch } from '../../connectors/segments/resident/key-search.ts';
import { formatTable } from '../../server/shell/table.ts';
import type { Suite } from '../suite.ts';
import { median } from '../timing.ts';
import { DenseIndex } from '../workloads/dense-index.ts';
import { quoted } from '../workloads/workload.ts';

const ROWS = 3_000_000;
const LOOKUPS = 200_000;

/** About as many as a tail has when it goes to files. */
const INSERTS = 131_072;

const FLIGHTS = new URL('../data/flights-3m.parquet', import.meta.resolve('vega-datasets'));

function columnsOf(rows: number): Record<string, string> {
  const share = (salt: string) => `((hash(i || '${salt}') % 1e12 + 1) / 1e12)`;
  const normal = `sqrt(-2 * ln(${share('a')})) * cos(2 * pi() * ${share('b')})`;
  const generated = (key: string) => `SELECT ${key} FROM range(${rows}) AS ids (i)`;
  const flights = (key: string) =>
    `SELECT ${key} FROM read_parquet(${quoted(fileURLToPath(FLIGHTS))}) LIMIT ${rows}`;
  return {
    uniform: generated(`${share('a')} * 1e12`),
    lognormal: generated(`exp(2 * ${normal}) * 1e9`),
    steps: generated('i // 100 * 1000000 + i % 100'),
    'flights, by time': flights('epoch(date)'),
    'flights, by distance and time': flights('distance * 1e10 + epoch(date)'),
  };
}

async function sortedKeys(sql: string): Promise<Float64Array> {
  const instance = await DuckDBInstance.create();
  const connection = await instance.connect();
  const whole = `SELECT round(key::double) FROM (${sql}) AS keys (key)`;
  const [keys = []] = (await connection.runAndReadAll(whole)).getColumns();
  connection.closeSync();
  instance.closeSync();
  return Float64Array.from(keys, Number).sort();
}

/** In nanoseconds of this process's CPU time, for each of `count` steps. */
function cost(count: number, work: () => void): number {
  const before = process.cpuUsage();
  work();
  const { user, system } = process.cpuUsage(before);
  return ((user + system) * 1000) / count;
}

function measure(keys: Float64Array, runs: number): string[] {
  const { length } = keys;
  const dense = new DenseIndex(keys);
  const tree = fitTree(INT8, length, (row) => keys[row]!, { maxBytes: dense.bytes / 100 });
  const plain = binarySearch(INT8, { at: (row) => keys[row]!, integers: keys });
  const fitted = fittedSearch(tree, plain);
  const asked = Float64Array.from({ length: LOOKUPS }, (_, at) => {
    return keys[(Math.imul(at, 0x9e3779b1) >>> 0) % length]!;
  });
  const finders = [
    (key: number) => fitted.first(key, false, 0, length),
    (key: number) => dense.rowOf(key),
    (key: number) => plain.first(key, false, 0, length),
  ];
  const samples = finders.map((): number[] => []);
  for (let run = 0; run < runs; run++) {
    finders.forEach((find, side) => {
      const lookUp = () => {
        for (const key of asked) {
          const row = find(key);
          if (keys[row] !== key || keys[row - 1] === key)
            throw new Error(`${key} is not at ${row}`);
        }
      };
      samples[side]!.push(cost(LOOKUPS, lookUp));
    });
  }
  const [ours = NaN, ofDense = NaN, ofBinary = NaN] = samples.map(median);
  const buffered = new BufferedTree(tree.axis);
  const inserting = cost(INSERTS, () => {
    for (let at = 0; at < INSERTS; at++) buffered.insert(asked[at]!, at);
  });
  return [
    String(tree.error),
    String(tree.bytes),
    `1/${Math.floor(dense.bytes / tree.bytes)}`,
    ...[ours, latencyOf(tree), ofDense, ofBinary].map((ns) => `${ns.toFixed(0)} ns`),
    ...[ofDense, ofBinary].map((theirs) => (ours / theirs).toFixed(2)),
    `${inserting.toFixed(0)} ns`,
  ];
}

const HEADINGS =
  'keys|error|bytes|of dense|lookup|modelled|dense|binary|over dense|over binary|insert'.split('|');

export const fiting: Suite = {
  name: 'fiting',
  description: 'a FITing-Tree beside a dense index and binary search',
  async run({ runs, scale }) {
    const rows: string[][] = [];
    for (const [name, sql] of Object.entries(columnsOf(Math.ceil(ROWS * scale))))
      rows.push([name, ...measure(await sortedKeys(sql), runs)]);
    const columns = HEADINGS.map((name, at) => ({ name, align: at ? 'right' : 'left' }) as const);
    console.log(formatTable(columns, rows));
  },
};
