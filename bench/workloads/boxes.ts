/** Tables whose queries bound several columns at once, for comparing layouts. */
import { fileURLToPath } from 'node:url';
import type { Random } from './star-generator.ts';
import { quoted } from './workload.ts';

export interface Boxes {
  readonly name: string;
  /** For DuckDB. Queries sum the column `v`. */
  rows(scale: number): string;
  filter(random: Random): string;
}

const ROWS = 1_500_000;
const SPAN = 1_000_000;

const FLIGHTS = new URL('../data/flights-3m.parquet', import.meta.resolve('vega-datasets'));
const FLIGHT_ROWS = 3_000_000;
const FLIGHT_DAYS = 181;
const AIRPORTS = 'ORD DFW ATL LAX PHX STL DTW MSP LAS DEN BOS SEA SAN MCI PDX AUS'.split(' ');

/** `a`, `b` and `c` are spread evenly over [0, 1). */
function generated(x: string, y: string, z: string): Boxes['rows'] {
  const shares = ['a', 'b', 'c'].map(
    (name) => `hash(i || '${name}') % ${SPAN} / ${SPAN} AS ${name}`,
  );
  const list = Object.entries({ x, y, z }).map(
    ([name, sql]) => `((${sql}) * ${SPAN})::int AS ${name}`,
  );
  return (scale) => `SELECT ${list.join(', ')}, (i % 11)::int AS v
    FROM (SELECT i, ${shares.join(', ')} FROM range(${Math.ceil(ROWS * scale)}) AS ids (i))`;
}

/** A range that is this share of the span, somewhere above the share `from`. */
function range(random: Random, column: string, share: number, from = 0): string {
  const low = Math.round(SPAN * from) + random.below(SPAN * (1 - from - share));
  return `${column} BETWEEN ${low} AND ${low + Math.round(SPAN * share)}`;
}

export function flightRows(scale: number): string {
  return `SELECT *, delay AS v FROM read_parquet(${quoted(fileURLToPath(FLIGHTS))})
    WHERE hash(file_row_number) % ${FLIGHT_ROWS} < ${FLIGHT_ROWS * scale}`;
}

function flightFilter(random: Random): string {
  const day = (n: number) => `'${new Date(Date.UTC(2001, 0, 1 + n)).toISOString().slice(0, 10)}'`;
  const days = (count: number, first = random.below(FLIGHT_DAYS - count)) =>
    `date >= ${day(first)} AND date < ${day(first + count)}`;
  const origin = `origin = '${AIRPORTS[random.skewedBelow(AIRPORTS.length)]}'`;
  const miles = 100 + random.below(2000);
  const distance = `distance BETWEEN ${miles} AND ${miles + 100}`;
  const late = `delay > ${60 + random.below(120)}`;
  const shapes = [
    [origin, days(30)],
    [distance, late],
    [origin, distance],
    [days(7), late],
  ];
  return (shapes[random.below(shapes.length)] ?? []).join(' AND ');
}

export const BOXES: readonly Boxes[] = [
  {
    name: 'uniform',
    rows: generated('a', 'b', 'c'),
    filter: (random) =>
      [range(random, 'x', 0.05), range(random, 'y', 0.1), range(random, 'z', 0.4)].join(' AND '),
  },
  {
    name: 'skewed',
    rows: generated('a ^ 2', 'b ^ 3', 'c'),
    filter: (random) =>
      random.below(4) > 0
        ? `${range(random, 'x', 0.01, 0.8)} AND ${range(random, 'z', 0.3)}`
        : `${range(random, 'x', 0.4)} AND ${range(random, 'y', 0.02)}`,
  },
  {
    name: 'correlated',
    rows: generated('a', '0.99 * a + 0.01 * b', 'c'),
    filter: (random) =>
      `${range(random, random.below(2) > 0 ? 'x' : 'y', 0.03)} AND ${range(random, 'z', 0.1)}`,
  },
  {
    name: 'flights',
    rows: flightRows,
    filter: flightFilter,
  },
];
