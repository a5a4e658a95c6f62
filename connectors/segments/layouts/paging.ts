/** Cuts a sample that is laid along a curve into pages with small bounding boxes (LMSFC §5.3). */
import { BLOCK_ROWS } from '../segment.ts';
import { CELLS, Interleaving } from './curve.ts';
import type { Training } from './layout.ts';

/** Fewer points say too little of a page's shape. Storage cuts a page that is too long evenly. */
const MIN_PAGE_POINTS = 8;

/** In blocks. Storage takes pages of up to two, which leaves room for the sample's error. */
const LEAST_FILL = 0.5;
const MOST_FILL = 1.5;

/** The places in a page at which the dynamic program may cut. */
const CUTS_PER_PAGE = 12;

/** How many of the sample's points stand for a page. */
export function pagePoints(count: number, rows: Training['rows']): number {
  return Math.max((BLOCK_ROWS * count) / Math.max(rows, 1), MIN_PAGE_POINTS);
}

/** By dimension, the cell of each point. */
export type Cells = readonly Int32Array[];

/** Stretches of the curve. The bounds are in cells, by stretch and then by dimension. */
export interface Stretches {
  /** The place among the points at which each starts, and then their count. */
  readonly starts: readonly number[];
  readonly lows: Int32Array;
  readonly highs: Int32Array;
}

export function keysAlong(order: readonly number[], cells: Cells): Float64Array {
  const interleaving = new Interleaving(order, cells.length);
  const keys = new Float64Array(cells[0]?.length ?? 0);
  for (const axis of new Set(order)) {
    const own = cells[axis]!;
    for (let at = 0; at < keys.length; at++) keys[at]! += interleaving.termOf(axis, own[at]!);
  }
  return keys;
}

/** The worth of the highest bit in which two keys differ, or 0. */
function jumpBetween(a: number, b: number): number {
  const high = (a / 2 ** 26) ^ (b / 2 ** 26);
  const bits = high || a ^ b;
  return bits && (1 << (31 - Math.clz32(bits))) * (high ? 2 ** 26 : 1);
}

/**
 * Stretches of about `size` points, each ended where the curve jumps furthest. `points` are in the
 * order of the ascending `keys`. Equal keys stay together.
 */
export function stretchesOf(
  keys: Float64Array,
  points: Uint32Array,
  cells: Cells,
  size: number,
): Stretches {
  const starts = [0];
  for (let start = 0; start < keys.length; starts.push(start)) {
    const last = start + MOST_FILL * size;
    let end = Math.ceil(start + (MOST_FILL / 2) * size);
    let furthest = 0;
    for (start = keys.length; last < keys.length && end < keys.length; end++) {
      if (end > last && furthest > 0) break;
      const jump = jumpBetween(keys[end - 1]!, keys[end]!);
      if (jump <= furthest) continue;
      furthest = jump;
      start = end;
    }
  }
  const lows = new Int32Array((starts.length - 1) * cells.length);
  const highs = new Int32Array(lows.length);
  cells.forEach((own, axis) => {
    for (let stretch = 0; stretch < starts.length - 1; stretch++) {
      let low = CELLS;
      let high = 0;
      for (let at = starts[stretch]!; at < starts[stretch + 1]!; at++) {
        low = Math.min(low, own[points[at]!]!);
        high = Math.max(high, own[points[at]!]!);
      }
      lows[stretch * cells.length + axis] = low;
      highs[stretch * cells.length + axis] = high;
    }
  });
  return { starts, lows, highs };
}

/** That a range meets another, each given as a share of its dimension. */
export function chanceToMeet(width: number, extent: number): number {
  return width + (1 - width) * extent;
}

/** Algorithm 2, over whole stretches. For each end, the stretch at which its last page starts. */
function bestStarts({ starts, lows, highs }: Stretches, size: number, widths: readonly number[]) {
  const costs = new Float64Array(starts.length).fill(Infinity, 1);
  const best = new Uint32Array(starts.length);
  const [low, high] = [new Int32Array(widths.length), new Int32Array(widths.length)];
  for (let end = 1; end < starts.length; end++) {
    low.fill(CELLS);
    high.fill(0);
    for (let first = end - 1; first >= 0; first--) {
      const fill = (starts[end]! - starts[first]!) / size;
      if (fill > MOST_FILL && first < end - 1) break;
      let chance = 1;
      for (let axis = 0; axis < widths.length; axis++) {
        low[axis] = Math.min(low[axis]!, lows[first * widths.length + axis]!);
        high[axis] = Math.max(high[axis]!, highs[first * widths.length + axis]!);
        chance *= chanceToMeet(widths[axis]!, (high[axis]! - low[axis]! + 1) / CELLS);
      }
      // A short page costs a whole block. One that is too short is a last resort.
      const cost = costs[first]! + (fill < LEAST_FILL ? 1 : Math.max(fill, 1) * chance);
      if (cost >= costs[end]!) continue;
      costs[end] = cost;
      best[end] = first;
    }
  }
  return best;
}

/**
 * The keys at which pages start. A page's score is the rows that it adds to a query of the given
 * `widths`. The paper's, volume over rows, would make every page as long as it may be.
 */
export function pagesAlong(
  order: readonly number[],
  cells: Cells,
  rows: number,
  widths: readonly number[],
): number[] {
  const unsorted = keysAlong(order, cells);
  const points = Uint32Array.from(unsorted.keys()).sort((a, b) => unsorted[a]! - unsorted[b]!);
  const keys = unsorted.toSorted();
  const size = pagePoints(keys.length, rows);
  const stretches = stretchesOf(keys, points, cells, Math.max(size / CUTS_PER_PAGE, 1));
  const best = bestStarts(stretches, size, widths);
  const pages: number[] = [];
  for (let first = best.at(-1)!; first > 0; first = best[first]!) {
    const start = stretches.starts[first]!;
    // The roundest key between two points is where the curve itself jumps.
    pages.push(keys[start]! - (keys[start]! % jumpBetween(keys[start - 1]!, keys[start]!)));
  }
  return pages.reverse();
}
