/**
 * SageDB's layout (Ding et al., 2022, §4.1): the log's predicates cut the table into parts, greedily,
 * and each part has a Flood grid. A part that an aggregate covers costs it nothing (§4.2).
 */
import { type Cut, placeRegions, type Regions } from './grid/regions.ts';
import { searchGrid } from './grid/search.ts';
import {
  countBelow,
  justAbove,
  split,
  straysIn,
  type Territory,
  thin,
  weightOf,
  wholeTable,
} from './grid/territory.ts';
import type { Box, BoxQuery, Layout } from './layout.ts';
import { contains, meets } from './simulation.ts';

const LEAST_PART_ROWS = 50_000;
const LEAST_AVERAGE_ROWS = 100_000;
/** The tree is grown to each of these sizes, and a larger one is kept if it saves enough. */
const PART_COUNTS = [4, 12, 36];
/** Cuts fit the logged queries better than they will fit fresh ones, so a small saving is none. */
const LEAST_SAVING = 0.2;
const MOST_CANDIDATES = 24;

interface Part {
  /** With only the queries that must read it. */
  readonly territory: Territory;
  readonly best?: { readonly cut: Cut; readonly gain: number };
}

function mustRead(query: BoxQuery, extent: Box): boolean {
  return meets(query, extent) && !(query.isAggregate && contains(query, extent));
}

/** The bounds of the queries' predicates that leave enough rows on both sides. */
function candidatesIn({ queries, rows }: Territory, dimension: number, sorted: Float64Array) {
  const all = queries.flatMap(({ low, high }) => [low[dimension]!, justAbove(high[dimension]!)]);
  const bounds = [...new Set(all)].filter((bound) => {
    const below = (rows * countBelow(sorted, bound)) / sorted.length;
    return Number.isFinite(bound) && Math.min(below, rows - below) >= LEAST_PART_ROWS;
  });
  const stride = Math.ceil(bounds.length / MOST_CANDIDATES);
  return bounds.sort((a, b) => a - b).filter((_, at) => at % stride === stride >> 1);
}

function partOf(whole: Territory): Part {
  const { rows, table } = whole;
  const sorted = thin(whole.sample, 1024, table.random).coordinates.map((all) => all.toSorted());
  const extent = {
    low: whole.sample.coordinates.map((all) => all.reduce((a, b) => Math.min(a, b), Infinity)),
    high: whole.sample.coordinates.map((all) => all.reduce((a, b) => Math.max(a, b), -Infinity)),
  };
  const territory = { ...whole, queries: whole.queries.filter((each) => mustRead(each, extent)) };
  const queries = [...territory.queries, ...straysIn(territory, 8)];
  const costOf = (box: Box, share: number) =>
    weightOf(queries.filter((query) => mustRead(query, box))) *
    (share * rows * table.costs.perRow + table.costs.perSegment);
  const uncut = costOf(extent, 1);
  let best: Part['best'];
  for (const [dimension, values] of sorted.entries()) {
    for (const bound of candidatesIn({ ...territory, queries }, dimension, values)) {
      const below = countBelow(values, bound);
      const left = { ...extent, high: extent.high.with(dimension, values[below - 1]!) };
      const right = { ...extent, low: extent.low.with(dimension, values[below]!) };
      const share = below / values.length;
      const gain = uncut - costOf(left, share) - costOf(right, 1 - share);
      if (gain > (best?.gain ?? 0)) best = { cut: { dimension, bounds: [bound] }, gain };
    }
  }
  return { territory, best };
}

/** The grids for the tree as it stands, and what the queries would then cost in all. */
function withGrids(root: Part, children: ReadonlyMap<Part, Part[]>) {
  const { table } = root.territory;
  const build = (part: Part): { cost: number; fit(): Regions } => {
    const below = children.get(part)?.map(build);
    if (below) {
      return {
        cost: below.reduce((sum, { cost }) => sum + cost, 0),
        fit: () => ({ ...part.best!.cut, children: below.map((child) => child.fit()) }),
      };
    }
    const grid = searchGrid(part.territory);
    const opened = weightOf(part.territory.queries) * table.costs.perSegment;
    return { ...grid, cost: grid.cost + opened };
  };
  return build(root);
}

export const qdtree: Layout<Regions> = {
  name: 'qdtree',
  needsQueries: true,
  learn(training) {
    const root = partOf(wholeTable(training));
    const children = new Map<Part, Part[]>();
    const leaves = new Set([root]);
    const gainOf = (part: Part) => part.best?.gain ?? 0;
    let best = withGrids(root, children);
    for (const count of PART_COUNTS) {
      const before = leaves.size;
      while (leaves.size + 1 <= Math.min(count, training.rows / LEAST_AVERAGE_ROWS)) {
        const part = [...leaves].reduce((a, b) => (gainOf(b) > gainOf(a) ? b : a));
        if (!part.best) break;
        const halves = split(part.territory, part.best.cut).map(partOf);
        children.set(part, halves);
        leaves.delete(part);
        for (const half of halves) leaves.add(half);
      }
      if (leaves.size === before) continue;
      const grown = withGrids(root, children);
      if (grown.cost < best.cost * (1 - LEAST_SAVING)) best = grown;
    }
    return best.fit();
  },
  open: (regions) => placeRegions(regions, { asParts: true }),
};
