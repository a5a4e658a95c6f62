/** Monotonic space-filling curves, which interleave the bits of a point's cells (LMSFC §4.3). */
import { type Cdf, columnOf, countUpTo } from './cdf.ts';
import type { Box, KeyRange, Placement } from './layout.ts';

const HALF_BITS = 10;
const HALF = 2 ** HALF_BITS;

/** Each dimension is cut into cells with equal shares of the rows. */
export const CELL_BITS = 2 * HALF_BITS;
export const CELLS = 2 ** CELL_BITS;

export const KEY_BITS = 52;

/** More than the paper's 4, since a block costs far more to read than a range does to find. */
const MAX_SPLIT_DEPTH = 8;

export interface Curve {
  readonly cdfs: readonly Cdf[];
  /** For each bit of a key, from the highest, the dimension that gives its next highest bit. */
  readonly order: readonly number[];
  readonly pages?: readonly number[];
}

/** Repeats the pattern while a key has room and its dimensions have bits left. */
export function repeated(pattern: readonly number[], length = KEY_BITS): number[] {
  const order: number[] = [];
  const taken: number[] = [];
  for (let round = 0; round < CELL_BITS; round++) {
    for (const axis of pattern) {
      taken[axis] = (taken[axis] ?? 0) + 1;
      if (taken[axis] <= CELL_BITS && order.length < length) order.push(axis);
    }
  }
  return order;
}

/** A key is a sum of one term for each dimension. */
export class Interleaving {
  /** For each bit of a key, from the highest, its worth in its own cell. */
  readonly cellBits: readonly number[];
  /** By dimension, the terms for the low half of a cell's bits, and then for the high half. */
  readonly #terms: Float64Array;

  constructor(order: readonly number[], dimensions: number) {
    const worths = Array.from({ length: dimensions }, (): number[] => []);
    this.cellBits = order.map(
      (axis, place) => CELLS >> worths[axis]!.push(2 ** (order.length - 1 - place)),
    );
    this.#terms = new Float64Array(2 * HALF * dimensions);
    for (let table = 0; table < 2 * dimensions; table++) {
      const terms = this.#terms.subarray(table * HALF);
      for (let bit = 0; bit < HALF_BITS; bit++) {
        const worth = worths[table >> 1]![CELL_BITS - 1 - bit - (table % 2) * HALF_BITS] ?? 0;
        for (let rest = 0; rest < 1 << bit; rest++) terms[(1 << bit) + rest] = worth + terms[rest]!;
      }
    }
  }

  termOf(axis: number, cell: number): number {
    const table = 2 * HALF * axis;
    return this.#terms[table + (cell % HALF)]! + this.#terms[table + HALF + (cell >> HALF_BITS)]!;
  }

  keyOf(cells: readonly number[]): number {
    return cells.reduce((key, cell, axis) => key + this.termOf(axis, cell), 0);
  }
}

export function inCells(cdfs: readonly Cdf[], { low, high }: Box): Box {
  const cellsOf = (corner: readonly number[]) =>
    cdfs.map((cdf, axis) => columnOf(cdf, corner[axis]!, CELLS));
  return { low: cellsOf(low), high: cellsOf(high) };
}

/**
 * Recursive query splitting (§6.1). A box's keys lie between those of its corners, and the widest
 * gap among them is at the highest bit in which the corners differ (Lemma 2).
 */
function rangesOf({ order, pages }: Curve, interleaving: Interleaving, cells: Box): KeyRange[] {
  const ranges: [number, number][] = [];
  const split = ({ low, high }: Box, depth: number): void => {
    const [first, last] = [interleaving.keyOf(low), interleaving.keyOf(high)];
    const isInOnePage = pages?.length && countUpTo(pages, first) === countUpTo(pages, last);
    if (first === last || isInOnePage || depth === MAX_SPLIT_DEPTH) {
      const before = ranges.at(-1);
      if (before?.[1] === first - 1) before[1] = last;
      else ranges.push([first, last]);
      return;
    }
    const { cellBits } = interleaving;
    const place = order.findIndex((axis, at) => (low[axis]! ^ high[axis]!) & cellBits[at]!);
    const axis = order[place]!;
    const middle = high[axis]! & -cellBits[place]!;
    split({ low, high: high.with(axis, middle - 1) }, depth + 1);
    split({ low: low.with(axis, middle), high }, depth + 1);
  };
  split(cells, 0);
  return ranges;
}

export function openCurve(curve: Curve): Placement {
  const { cdfs, order, pages } = curve;
  const interleaving = new Interleaving(order, cdfs.length);
  const axes = [...new Set(order)];
  return {
    pages,
    keyOf(point) {
      let key = 0;
      for (let at = 0; at < axes.length; at++) {
        const axis = axes[at]!;
        key += interleaving.termOf(axis, columnOf(cdfs[axis]!, point[axis]!, CELLS));
      }
      return key;
    },
    rangesFor(box) {
      const isEmpty = box.low.some((low, axis) => low > box.high[axis]!);
      return isEmpty ? [] : rangesOf(curve, interleaving, inCells(cdfs, box));
    },
  };
}
