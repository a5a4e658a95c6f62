/**
 * Tsunami (Ding et al., 2020): a Grid Tree cuts space into regions within which queries are spread
 * evenly (§4), and each region has an augmented grid of its own (§5).
 */
import { BLOCK_ROWS } from '../segment.ts';
import { cdfOfSorted, countUpTo } from './cdf.ts';
import { type Cut, placeRegions, type Regions } from './grid/regions.ts';
import { searchGrid } from './grid/search.ts';
import {
  selectivityOf,
  split,
  type Territory,
  thin,
  weightOf,
  wholeTable,
} from './grid/territory.ts';
import type { BoxQuery, Layout } from './layout.ts';

const BINS = 128;
const TYPE_RADIUS = 0.2;
const MOST_DEPTH = 3;
const MOST_REGIONS = 32;

/** Queries that filter the same dimensions about as selectively: DBSCAN, with no noise (§4.3.1). */
function typesOf({ queries, table }: Territory): Set<BoxQuery>[] {
  const embed = (query: BoxQuery) =>
    table.sorted.map((sorted, dimension) => {
      const isOpen = query.low[dimension] === -Infinity && query.high[dimension] === Infinity;
      return isOpen ? 2 : selectivityOf(sorted, query, dimension);
    });
  const left = new Map(queries.map((query) => [query, embed(query)]));
  const types: Set<BoxQuery>[] = [];
  for (const seed of left) {
    const members = [seed];
    left.delete(seed[0]);
    for (const [, place] of members) {
      for (const other of left) {
        if (Math.hypot(...other[1].map((share, at) => share - place[at]!)) > TYPE_RADIUS) continue;
        members.push(other);
        left.delete(other[0]);
      }
    }
    types.push(new Set(members.map(([query]) => query)));
  }
  return types;
}

function histogramOf(queries: readonly BoxQuery[], { dimension, bounds }: Cut): Float64Array {
  const masses = new Float64Array(bounds.length + 1);
  for (const { low, high, weight } of queries) {
    const [first, last] = [countUpTo(bounds, low[dimension]!), countUpTo(bounds, high[dimension]!)];
    for (let bin = first; bin <= last; bin++) masses[bin]! += weight / (last - first + 1);
  }
  return masses;
}

/** The earth mover's distance of some bins from uniform, where all the bins span 1 (§4.2.1). */
function skewOf(masses: Float64Array, from: number, to: number): number {
  const mean = masses.subarray(from, to).reduce((sum, mass) => sum + mass, 0) / (to - from);
  let [carried, moved] = [0, 0];
  for (let bin = from; bin < to; bin++) {
    carried += masses[bin]! - mean;
    moved += Math.abs(carried);
  }
  return moved / masses.length;
}

/** A few queries are never spread evenly. Uniform ones seldom show more skew than this. */
function chanceSkewOf(queries: readonly BoxQuery[]): number {
  return 0.7 * Math.hypot(...queries.map(({ weight }) => weight));
}

/** The skew tree's best covering set, merged (§4.3.2). Each range costs `toll`, to keep them few. */
function flatRanges(bins: number, skew: (from: number, to: number) => number, toll: number) {
  const cover = (from: number, to: number): { cost: number; ends: number[] } => {
    const whole = { cost: skew(from, to) + toll, ends: [to] };
    if (to - from < 2 || whole.cost <= 2 * toll) return whole;
    const middle = (from + to) >> 1;
    const [left, right] = [cover(from, middle), cover(middle, to)];
    const cost = left.cost + right.cost;
    return cost < whole.cost ? { cost, ends: [...left.ends, ...right.ends] } : whole;
  };
  const edges = [0];
  for (const end of cover(0, bins).ends) {
    const [start, middle] = [edges.at(-2), edges.at(-1)!];
    if (start !== undefined) {
      const apart = skew(start, middle) + skew(middle, end);
      if (skew(start, end) <= 1.1 * apart + toll) edges.pop();
    }
    edges.push(end);
  }
  return edges;
}

/** Bins hold equally many rows, as a grid's columns do, so skew is measured against the data. */
function bestCut({ sample, queries, table }: Territory, types: readonly Set<BoxQuery>[]) {
  const present = types.map((type) => queries.filter((query) => type.has(query)));
  const weight = weightOf(queries);
  let best: Cut | undefined;
  let bestReduction = 0.05 * weight;
  for (const [dimension, values] of thin(sample, 4096, table.random).coordinates.entries()) {
    const [least, ...quantiles] = cdfOfSorted(values.toSorted(), BINS).slice(0, -1);
    const bounds = [...new Set(quantiles)].filter((bound) => bound !== least);
    const bins = bounds.length + 1;
    const histograms = present.flatMap((type) => {
      const masses = histogramOf(type, { dimension, bounds });
      return skewOf(masses, 0, bins) > chanceSkewOf(type) ? [masses] : [];
    });
    const skew = (from: number, to: number) =>
      histograms.reduce((sum, masses) => sum + skewOf(masses, from, to), 0);
    const edges = flatRanges(bins, skew, 0.005 * weight);
    const left = edges.slice(1).reduce((sum, end, at) => sum + skew(edges[at]!, end), 0);
    if (skew(0, bins) - left <= bestReduction) continue;
    bestReduction = skew(0, bins) - left;
    best = { dimension, bounds: edges.slice(1, -1).map((edge) => bounds[edge - 1]!) };
  }
  return best;
}

export const tsunami: Layout<Regions> = {
  name: 'tsunami',
  needsQueries: true,
  learn(training) {
    const whole = wholeTable(training);
    const types = typesOf(whole);
    const fewestRows = Math.max(whole.rows / 100, 8 * BLOCK_ROWS);
    const leastWeight = weightOf(whole.queries) / 100;
    let regions = 1;
    const grow = (territory: Territory, depth: number): Regions => {
      const isLarge = territory.rows >= fewestRows && weightOf(territory.queries) > leastWeight;
      const mayGrow = isLarge && depth < MOST_DEPTH && regions < MOST_REGIONS;
      const cut = mayGrow ? bestCut(territory, types) : undefined;
      if (!cut) return searchGrid(territory, { isAugmented: true }).fit();
      regions += cut.bounds.length;
      return { ...cut, children: split(territory, cut).map((child) => grow(child, depth + 1)) };
    };
    return grow(whole, 0);
  },
  open: (regions) => placeRegions(regions),
};
