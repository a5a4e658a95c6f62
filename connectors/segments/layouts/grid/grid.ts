/**
 * A grid whose cells are sorted by one more dimension (Flood §3), and which may follow correlated
 * dimensions (Tsunami §5.2). Whatever its numbers are, a box visits the cell of every point in it.
 */
import { type Cdf, countUpTo, shareBelow } from '../cdf.ts';
import type { Box } from '../layout.ts';

export interface GridAxis {
  readonly dimension: number;
  /** For a conditional CDF, the earlier axis on whose column the bounds depend. */
  readonly base?: number;
  /** Where each column but the first starts: one list, or one for each column of the base. */
  readonly bounds: readonly (readonly number[])[];
}

/**
 * The target lies between `slope * mapped + low` and `slope * mapped + high`. A point for which it
 * does not is an outlier, and goes to a cell after all the others, which every box visits.
 */
export interface Mapping {
  readonly mapped: number;
  readonly target: number;
  /** Finite, and not zero. */
  readonly slope: number;
  readonly low: number;
  readonly high: number;
}

export interface Grid {
  readonly axes: readonly GridAxis[];
  readonly mappings: readonly Mapping[];
  readonly sort: number;
  readonly sortCdf: Cdf;
}

export const KEYS_PER_CELL = 2 ** 32;

export function columnsOf(axis: GridAxis): number {
  return axis.bounds[0]!.length + 1;
}

/** It is also how many other cells there are. */
export function outlierCellOf({ axes }: Pick<Grid, 'axes'>): number {
  return axes.reduce((cells, axis) => cells * columnsOf(axis), 1);
}

export function isOutlier({ slope, low, high }: Mapping, mapped: number, target: number): boolean {
  return target < slope * mapped + low || target > slope * mapped + high;
}

/** A key within a cell. Values beyond the sample's stay in order too, since new rows often are. */
export function sortKeyOf(cdf: Cdf, value: number): number {
  if (cdf.length === 0) return 0;
  const least = cdf[0]!;
  const most = cdf[cdf.length - 1]!;
  const span = Math.min(most - least, Number.MAX_VALUE) || 1;
  let place: number;
  if (value < least) place = 1 / (1 + (least - value) / span);
  else if (value > most) place = 3 - 1 / (1 + (value - most) / span);
  else place = 1 + shareBelow(cdf, value);
  return Math.floor((place / 3) * (KEYS_PER_CELL - 1));
}

export function cellFinder(grid: Grid): (point: ArrayLike<number>) => number {
  const { axes, mappings } = grid;
  const outliers = outlierCellOf(grid);
  const columns = new Int32Array(axes.length);
  return (point) => {
    for (let at = 0; at < mappings.length; at++) {
      const mapping = mappings[at]!;
      if (isOutlier(mapping, point[mapping.mapped]!, point[mapping.target]!)) return outliers;
    }
    let cell = 0;
    for (let at = 0; at < axes.length; at++) {
      const axis = axes[at]!;
      const bounds = axis.bounds[axis.base === undefined ? 0 : columns[axis.base]!]!;
      columns[at] = countUpTo(bounds, point[axis.dimension]!);
      cell = cell * (bounds.length + 1) + columns[at]!;
    }
    return cell;
  };
}

/** Rounding never reverses an order, so the sums that `isOutlier` tests give safe bounds here. */
function narrowed(box: Box, mappings: readonly Mapping[]): Box {
  const [low, high] = [[...box.low], [...box.high]];
  for (const mapping of mappings) {
    const { mapped, target, slope } = mapping;
    const [from, to] = [slope * box.low[mapped]!, slope * box.high[mapped]!];
    low[target] = Math.max(low[target]!, Math.min(from, to) + mapping.low);
    high[target] = Math.min(high[target]!, Math.max(from, to) + mapping.high);
  }
  return { low, high };
}

/** Visits in order the cells that the box meets, each with the range of the sort dimension to read. */
export function visitCells(
  grid: Omit<Grid, 'sortCdf'>,
  box: Box,
  visit: (cell: number, low: number, high: number) => void,
): void {
  const { axes, mappings, sort } = grid;
  const { low, high } = mappings.length > 0 ? narrowed(box, mappings) : box;
  const columns = axes.map(() => 0);
  const descend = (at: number, outer: number) => {
    if (at === axes.length) return visit(outer, low[sort]!, high[sort]!);
    const axis = axes[at]!;
    const bounds = axis.bounds[axis.base === undefined ? 0 : columns[axis.base]!]!;
    const last = countUpTo(bounds, high[axis.dimension]!);
    for (let column = countUpTo(bounds, low[axis.dimension]!); column <= last; column++) {
      columns[at] = column;
      descend(at + 1, outer * (bounds.length + 1) + column);
    }
  };
  if (low.every((from, dimension) => from <= high[dimension]!)) descend(0, 0);
  if (mappings.length > 0 && box.low[sort]! <= box.high[sort]!) {
    visit(outlierCellOf(grid), box.low[sort]!, box.high[sort]!);
  }
}
