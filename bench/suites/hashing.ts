/** Learned hashing beside a plain mixer: how many keys collide, and how long a probe takes. */
import { randomInt } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { DuckDBInstance } from '@duckdb/node-api';
import { KeyModel } from '../../engine/exec/hashing/key-model.ts';
import { distinctAscending, KeyTable } from '../../engine/exec/hashing/key-table.ts';
import { formatTable } from '../../server/shell/table.ts';
import type { Suite } from '../suite.ts';
import { median } from '../timing.ts';
import { quoted } from '../workloads/workload.ts';

const KEYS = 1_000_000;
const PROBES = 1_000_000;

function dataset(name: string): string {
  return quoted(fileURLToPath(new URL(`../data/${name}`, import.meta.resolve('vega-datasets'))));
}

/** Each is a query for DuckDB. */
function keySets(count: number): Record<string, string> {
  const share = (salt: string) => `((hash(i || '${salt}') % 1000000007 + 1) / 1000000008)`;
  const ids = (rows: number) => `FROM range(${Math.ceil(rows)}) AS ids (i)`;
  return {
    serial: `SELECT i ${ids(count)}`,
    'serial, 10% deleted': `SELECT i ${ids(count / 0.9)} WHERE ${share('a')} > 0.1`,
    'serial, 50% deleted': `SELECT i ${ids(count * 2)} WHERE ${share('a')} > 0.5`,
    'ticks with jitter': `SELECT i * 1000 + floor(${share('a')} * 500) ${ids(count)}`,
    uniform: `SELECT floor(${share('a')} * 1e12) ${ids(count)}`,
    lognormal: `SELECT floor(1e9 * exp(2 * sqrt(-2 * ln(${share('a')})) * cos(2 * pi() * ${share('b')})))
      ${ids(count)}`,
    'flights: minutes': `SELECT epoch(date) FROM ${dataset('flights-3m.parquet')}`,
    'ZIP codes': `SELECT zip_code::int FROM ${dataset('zipcodes.csv')}`,
    'weather: hours': `SELECT epoch(date) FROM ${dataset('seattle-weather-hourly-normals.csv')}`,
    'trading days': `SELECT epoch(date) FROM ${dataset('sp500-2000.csv')}`,
    'earthquakes: times': `SELECT unnest(features).properties.time FROM ${dataset('earthquakes.json')}`,
  };
}

function binarySearch(keys: Float64Array, key: number): number {
  let start = 0;
  for (let end = keys.length; start < end;) {
    const middle = (start + end) >>> 1;
    if (keys[middle]! < key) start = middle + 1;
    else end = middle;
  }
  return keys[start] === key ? start : -1;
}

function nanosPerProbe(probes: Float64Array, find: (key: number) => number): number {
  const before = process.cpuUsage();
  for (let place = 0; place < probes.length; place++)
    if (find(probes[place]!) < 0) throw new Error(`the key ${probes[place]} was not found`);
  const { user, system } = process.cpuUsage(before);
  return (1000 * (user + system)) / probes.length;
}

function measure(keys: Float64Array, probeCount: number, runs: number): string[] {
  const model = new KeyModel(keys);
  const [learned, plain] = [new KeyTable(keys, model), new KeyTable(keys)];
  const map = new Map<number, number>();
  keys.forEach((key, rank) => map.set(key, rank));
  const probes = new Float64Array(probeCount).map(() => keys[randomInt(keys.length)]!);
  const sides = [
    (key: number) => learned.find(key),
    (key: number) => plain.find(key),
    (key: number) => map.get(key) ?? -1,
    (key: number) => binarySearch(keys, key),
  ].map((find) => ({ find, samples: [] as number[] }));
  // The first round only warms up.
  for (let run = 0; run <= runs; run++)
    for (const { find, samples } of run % 2 ? sides.toReversed() : sides)
      samples.push(nanosPerProbe(probes, find));
  const times = sides.map(({ samples }) => median(samples.slice(1)));
  return [
    String(keys.length),
    model.gapVariance.toFixed(2),
    KeyTable.of(keys).hashing,
    ...[learned, plain].map(({ collisions }) => `${(100 * collisions).toFixed(1)}%`),
    ...times.map((nanos) => `${nanos.toFixed(0)} ns`),
    (times[0]! / times[1]!).toFixed(2),
  ];
}

const FIGURES = [
  ...['count', 'gap variance', 'chosen', 'learned collide', 'plain collide'],
  ...['learned', 'plain', 'Map', 'binary search', 'learned / plain'],
];

export const hashing: Suite = {
  name: 'hashing',
  description: 'collisions and probe time, of learned and plain hash functions',
  async run({ runs, scale }) {
    const instance = await DuckDBInstance.create();
    const connection = await instance.connect();
    const lines: string[][] = [];
    try {
      for (const [name, sql] of Object.entries(keySets(Math.max(100, KEYS * scale)))) {
        const result = await connection.runAndReadAll(
          `SELECT DISTINCT key::double FROM (${sql}) AS keys (key)`,
        );
        const keys = distinctAscending(Float64Array.from(result.getColumns()[0] ?? [], Number));
        lines.push([name, ...measure(keys, Math.ceil(PROBES * scale), Math.min(runs, 3))]);
      }
    } finally {
      connection.closeSync();
      instance.closeSync();
    }
    const figures = FIGURES.map((name) => ({ name, align: 'right' }) as const);
    console.log(formatTable([{ name: 'keys', align: 'left' }, ...figures], lines));
  },
};
