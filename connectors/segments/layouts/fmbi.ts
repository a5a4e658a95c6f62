/**
 * FMBI and AMBI: a tree of median splits on the widest dimension, whose leaves are full, square-like
 * pages that do not overlap (§3). AMBI grows the same tree, but only where queries have been (§4).
 */
import type { Box, KeyRange, Layout, Placement, Training } from './layout.ts';
import { pagePoints } from './paging.ts';

/**
 * The paper's branch capacity. AMBI starts with so many subspaces, and refines the whole of a
 * touched one that has no more pages than this, which serves the queries that land nearby.
 */
const BRANCH_PAGES = 16;

/** Duplicates can push a split far from the median. One that leaves less of a page is not made. */
const LEAST_FILL = 0.25;

/** The share of a dimension's values, at each end, that its unit takes no account of. */
const OUTLIERS = 0.01;

/** The splits in preorder. A row's key is the number of its leaf. */
export interface SplitTree {
  readonly axes: readonly number[];
  /** The greatest coordinate of the low side. It is finite, so NULL is on the high side. */
  readonly limits: readonly number[];
  /** How many splits the low side has. */
  readonly lowSplits: readonly number[];
}

interface Split {
  readonly axis: number;
  readonly limit: number;
}

/** Some neighbouring splits of a tree: a node, and all below it. With none, it is a leaf. */
interface Subtree {
  readonly root: number;
  readonly splits: number;
}

function sidesOf({ lowSplits }: SplitTree, { root, splits }: Subtree): [Subtree, Subtree] {
  const low = lowSplits[root]!;
  return [
    { root: root + 1, splits: low },
    { root: root + 1 + low, splits: splits - 1 - low },
  ];
}

/** Columns have units of their own, so a width counts as a share of its dimension's spread. */
function unitOf(values: Float64Array): number {
  const sorted = values.filter(Number.isFinite).sort();
  const spread = (cut: number) => sorted.at(-1 - cut)! / 2 - sorted[cut]! / 2;
  return spread(Math.floor(sorted.length * OUTLIERS)) || spread(0) || 1;
}

function widthOf(values: Float64Array, points: Uint32Array): number {
  let low = Infinity;
  let high = -Infinity;
  for (let at = 0; at < points.length; at++) {
    const value = values[points[at]!]!;
    low = Math.min(low, value);
    if (value < Infinity) high = Math.max(high, value);
  }
  return Math.max(high / 2 - low / 2, 0);
}

/** Gives the split of some points that leaves whole pages on both sides, if they have two. */
function splitter({ sample, rows }: Training) {
  const { coordinates, count } = sample;
  const units = coordinates.map((all) => unitOf(all.subarray(0, count)));
  const size = pagePoints(count, rows);
  const pagesIn = (points: Uint32Array) => Math.round(points.length / size);
  const splitOf = (points: Uint32Array): Split | undefined => {
    const pages = pagesIn(points);
    if (pages < 2) return undefined;
    const wanted = Math.round((points.length * Math.floor(pages / 2)) / pages);
    const widths = coordinates.map((all, axis) => widthOf(all, points) / units[axis]!);
    for (const axis of [...widths.keys()].sort((a, b) => widths[b]! - widths[a]!)) {
      const all = coordinates[axis]!;
      const sorted = new Float64Array(points.length).map((_, at) => all[points[at]!]!).sort();
      const median = sorted[wanted]!;
      const [below] = [sorted.indexOf(median), sorted.lastIndexOf(median) + 1]
        .filter((end) => Math.min(end, points.length - end) >= LEAST_FILL * size)
        .sort((a, b) => Math.abs(a - wanted) - Math.abs(b - wanted));
      if (below) return { axis, limit: sorted[below - 1]! };
    }
    return undefined;
  };
  return { pagesIn, splitOf };
}

const NO_SPLITS: SplitTree = { axes: [], limits: [], lowSplits: [] };

/** Keeps all the splits of `previous`. Given queries, it adds more only where those reach. */
function grow(training: Training, previous: SplitTree, queries?: readonly Box[]): SplitTree {
  const { coordinates, count } = training.sample;
  const { pagesIn, splitOf } = splitter(training);
  const tree = { axes: [] as number[], limits: [] as number[], lowSplits: [] as number[] };
  const visit = (points: Uint32Array, old: Subtree, depth: number, met?: readonly Box[]): void => {
    const isKept = old.splits > 0;
    const isTouched = met?.length !== 0;
    if (!isKept && !isTouched && 2 ** depth >= BRANCH_PAGES) return;
    const split = isKept
      ? { axis: previous.axes[old.root]!, limit: previous.limits[old.root]! }
      : splitOf(points);
    if (!split) return;
    const { axis, limit } = split;
    const place = tree.axes.push(axis) - 1;
    tree.limits.push(limit);
    tree.lowSplits.push(0);
    const [oldLow, oldHigh] = isKept ? sidesOf(previous, old) : [old, old];
    const near = isTouched && pagesIn(points) <= BRANCH_PAGES ? undefined : met;
    const all = coordinates[axis]!;
    const lowPoints = points.filter((at) => all[at]! <= limit);
    const lowQueries = near?.filter(({ low }) => low[axis]! <= limit);
    visit(lowPoints, oldLow, depth + 1, lowQueries);
    tree.lowSplits[place] = tree.axes.length - 1 - place;
    const highPoints = points.filter((at) => all[at]! > limit);
    const highQueries = near?.filter(({ high }) => high[axis]! > limit);
    visit(highPoints, oldHigh, depth + 1, highQueries);
  };
  const points = new Uint32Array(count).map((_, at) => at);
  visit(points, { root: 0, splits: previous.axes.length }, 0, queries);
  return tree;
}

function open(tree: SplitTree): Placement {
  const axes = Int32Array.from(tree.axes);
  const limits = Float64Array.from(tree.limits);
  const lowSplits = Int32Array.from(tree.lowSplits);
  return {
    pages: tree.axes.map((_, place) => place + 1),
    keyOf(point) {
      let key = 0;
      for (let root = 0, splits = axes.length; splits > 0; root++) {
        const low = lowSplits[root]!;
        if (point[axes[root]!]! <= limits[root]!) splits = low;
        else {
          key += low + 1;
          splits -= low + 1;
          root += low;
        }
      }
      return key;
    },
    rangesFor(box) {
      const ranges: KeyRange[] = [];
      const visit = (subtree: Subtree, key: number): void => {
        if (subtree.splits === 0) {
          const first = ranges.at(-1)?.[1] === key - 1 ? ranges.pop()![0] : key;
          ranges.push([first, key]);
          return;
        }
        const [axis, limit] = [axes[subtree.root]!, limits[subtree.root]!];
        const [low, high] = sidesOf(tree, subtree);
        if (box.low[axis]! <= limit) visit(low, key);
        if (box.high[axis]! > limit) visit(high, key + low.splits + 1);
      };
      visit({ root: 0, splits: axes.length }, 0);
      return ranges;
    },
  };
}

export const fmbi: Layout<SplitTree> = {
  name: 'fmbi',
  needsQueries: false,
  learn: (training) => grow(training, NO_SPLITS),
  open,
};

/** A query with no bounds reads everything in any layout, so it touches nothing. */
const isBounded = ({ low, high }: Box) => [...low, ...high].some(Number.isFinite);

export const ambi: Layout<SplitTree> = {
  name: 'ambi',
  needsQueries: true,
  learn: (training) =>
    grow(training, training.previous ?? NO_SPLITS, training.queries.filter(isBounded)),
  open,
};
