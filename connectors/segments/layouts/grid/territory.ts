/** The points and queries that fall in one region, from which its cuts and its grid are learned. */
import { countUpTo } from '../cdf.ts';
import type { Box, BoxQuery, Costs, Sample, Training } from '../layout.ts';
import type { Cut } from './regions.ts';

export interface Territory {
  readonly sample: Sample;
  readonly rows: number;
  /** The logged queries that reach it. */
  readonly queries: readonly BoxQuery[];
  readonly table: Table;
}

interface Table {
  readonly rows: number;
  readonly costs: Costs;
  readonly random: () => number;
  readonly queries: readonly BoxQuery[];
  /** By dimension, some of the coordinates in order. */
  readonly sorted: readonly Float64Array[];
}

const MOST_QUERIES = 256;
const RANKED_POINTS = 8192;

export function wholeTable({ sample, rows, costs, random, queries: all }: Training): Territory {
  const logged = all.filter(({ weight }) => weight > 0);
  const queries = logged.length > MOST_QUERIES ? draw(logged, MOST_QUERIES, random) : logged;
  const sorted = thin(sample, RANKED_POINTS, random).coordinates.map((some) => some.toSorted());
  return { sample, rows, queries, table: { rows, costs, random, queries, sorted } };
}

export function weightOf(queries: readonly BoxQuery[]): number {
  return queries.reduce((sum, { weight }) => sum + weight, 0);
}

/** So many queries of equal weight, which stand for all of them. */
export function draw(queries: readonly BoxQuery[], count: number, random: () => number) {
  if (queries.length === 0) return [];
  const weight = weightOf(queries) / count;
  let [at, passed] = [0, queries[0]!.weight];
  return Array.from({ length: count }, (_, stratum): BoxQuery => {
    const wanted = (stratum + random()) * weight;
    while (passed < wanted && at < queries.length - 1) passed += queries[++at]!.weight;
    return { ...queries[at]!, weight };
  });
}

function pick({ coordinates }: Sample, points: readonly number[]): Sample {
  const gather = (all: Float64Array) => {
    const some = new Float64Array(points.length);
    for (let at = 0; at < some.length; at++) some[at] = all[points[at]!]!;
    return some;
  };
  return { count: points.length, coordinates: coordinates.map(gather) };
}

export function thin(sample: Sample, most: number, random: () => number): Sample {
  if (sample.count <= most) return sample;
  const pointIn = (stratum: number) => Math.floor(((stratum + random()) * sample.count) / most);
  const points = Array.from({ length: most }, (_, at) => Math.min(pointIn(at), sample.count - 1));
  return pick(sample, points);
}

export function split(territory: Territory, { dimension, bounds }: Cut): Territory[] {
  const { sample, rows, queries, table } = territory;
  const children = Array.from({ length: bounds.length + 1 }, (): number[] => []);
  sample.coordinates[dimension]!.forEach((value, point) => {
    children[countUpTo(bounds, value)]!.push(point);
  });
  return children.map((points, child) => ({
    sample: pick(sample, points),
    rows: (rows * points.length) / sample.count,
    queries: queries.filter(
      ({ low, high }) =>
        countUpTo(bounds, low[dimension]!) <= child && child <= countUpTo(bounds, high[dimension]!),
    ),
    table,
  }));
}

/** How many of the ascending values are less than this one. */
export function countBelow(sorted: Float64Array, value: number, from = 0, to = sorted.length) {
  while (from < to) {
    const middle = (from + to) >>> 1;
    if (sorted[middle]! < value) from = middle + 1;
    else to = middle;
  }
  return from;
}

/** The least number above this one, or the next after that. */
export function justAbove(value: number): number {
  return value + Math.max(Math.abs(value) * Number.EPSILON, Number.MIN_VALUE);
}

/** The share of the ascending values that the box lets through in their dimension. */
export function selectivityOf(sorted: Float64Array, box: Box, dimension: number): number {
  const inside = countUpTo(sorted, box.high[dimension]!) - countBelow(sorted, box.low[dimension]!);
  return Math.max(inside, 1) / Math.max(sorted.length, 1);
}

/** The query moved onto a point. A range stays as selective as it was, and an open side open. */
function movedTo(query: BoxQuery, point: readonly number[], table: Table): BoxQuery {
  const [low, high] = [[...query.low], [...query.high]];
  point.forEach((value, dimension) => {
    if (value === Infinity) return;
    const sorted = table.sorted[dimension]!;
    const [from, to] = [low[dimension]!, high[dimension]!];
    if (Number.isFinite(from)) low[dimension] = value;
    if (Number.isFinite(to)) high[dimension] = value;
    const width = countUpTo(sorted, to) - countUpTo(sorted, from);
    if (!Number.isFinite(to - from) || width <= 0) return;
    const start = Math.max(countBelow(sorted, value) - Math.round(table.random() * width), 0);
    low[dimension] = Math.min(value, sorted[Math.min(start, sorted.length - 1)]!);
    high[dimension] = Math.max(value, sorted[Math.min(start + width, sorted.length - 1)]!);
  });
  return { ...query, low, high };
}

/**
 * A log is only a sample of what will be asked. These are queries of the logged shapes at random
 * places in the territory, so that no place is left without a fitting grid. The longer the log,
 * the less they weigh.
 */
export function straysIn({ sample, rows, table }: Territory, count: number): BoxQuery[] {
  if (sample.count === 0 || rows === 0) return [];
  return draw(table.queries, count, table.random).map((query) => {
    const at = Math.floor(table.random() * sample.count);
    const point = sample.coordinates.map((all) => all[at]!);
    const weight = (query.weight * rows) / table.rows / Math.sqrt(table.queries.length);
    return { ...movedTo(query, point, table), weight };
  });
}
