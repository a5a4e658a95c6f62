/** Fits grids to a sample, and says what queries would cost on them (Flood §4.1, Tsunami §5.3.1). */
import { BLOCK_ROWS } from '../../segment.ts';
import { countUpTo, learnCdf } from '../cdf.ts';
import type { BoxQuery, Costs, Sample } from '../layout.ts';
import {
  columnsOf,
  type Grid,
  type GridAxis,
  isOutlier,
  type Mapping,
  outlierCellOf,
  visitCells,
} from './grid.ts';
import { countBelow, justAbove } from './territory.ts';

/** A grid without its bounds. */
export interface Shape {
  readonly sort: number;
  readonly mappings: readonly Mapping[];
  readonly axes: readonly { dimension: number; columns: number; base?: number }[];
}

interface FittedAxis extends Pick<GridAxis, 'bounds'> {
  readonly columnOfPoint: Uint16Array;
}

/** The inverse of the CDF at even steps, so that columns are equally full (Flood §5.1). */
function evenBounds(sorted: Float64Array, columns: number): number[] {
  return Array.from({ length: columns - 1 }, (_, column) => {
    const value = sorted[Math.floor(((column + 1) * sorted.length) / columns)] ?? 0;
    return Math.min(value, Number.MAX_VALUE);
  });
}

/** Turns the count of each group, held one place late, into where each group starts. */
function accumulate(counts: Uint32Array): void {
  for (let at = 1; at < counts.length; at++) counts[at]! += counts[at - 1]!;
}

/** Keeps what grids on the same points share, since a search tries hundreds that differ little. */
export class GridFitter {
  readonly #sample: Sample;
  readonly #axes = new Map<string, FittedAxis>();
  readonly #orders: Uint32Array[] = [];

  constructor(sample: Sample) {
    this.#sample = sample;
  }

  #orderBy(dimension: number): Uint32Array {
    const known = this.#orders[dimension];
    if (known) return known;
    const values = this.#sample.coordinates[dimension]!;
    const sorted = values.toSorted();
    const [order, ties] = [new Uint32Array(values.length), new Uint32Array(values.length)];
    values.forEach((value, point) => {
      const rank = countBelow(sorted, value);
      order[rank + ties[rank]!++] = point;
    });
    return (this.#orders[dimension] = order);
  }

  /** The dimension's values by group, ascending within each, and where each group starts. */
  #grouped(dimension: number, groupOfPoint: Uint16Array, groups: number) {
    const [all, order] = [this.#sample.coordinates[dimension]!, this.#orderBy(dimension)];
    const starts = new Uint32Array(groups + 1);
    for (let point = 0; point < all.length; point++) starts[groupOfPoint[point]! + 1]!++;
    accumulate(starts);
    const [next, values] = [starts.slice(), new Float64Array(all.length)];
    for (let rank = 0; rank < all.length; rank++) {
      const point = order[rank]!;
      values[next[groupOfPoint[point]!]!++] = all[point]!;
    }
    return { values, starts };
  }

  #axis(shape: Shape, at: number): FittedAxis {
    const { dimension, columns, base } = shape.axes[at]!;
    const under = base === undefined ? undefined : shape.axes[base]!;
    const name = `${dimension} ${columns} ${under?.dimension} ${under?.columns}`;
    const known = this.#axes.get(name);
    if (known) return known;
    const all = this.#sample.coordinates[dimension]!;
    const groupOfPoint =
      base === undefined ? new Uint16Array(all.length) : this.#axis(shape, base).columnOfPoint;
    const groups = under?.columns ?? 1;
    const { values, starts } = this.#grouped(dimension, groupOfPoint, groups);
    const bounds = Array.from({ length: groups }, (_, group) =>
      evenBounds(values.subarray(starts[group], starts[group + 1]), columns),
    );
    const columnOfPoint = groupOfPoint.map((group, point) =>
      countUpTo(bounds[group]!, all[point]!),
    );
    this.#axes.set(name, { bounds, columnOfPoint });
    return { bounds, columnOfPoint };
  }

  #withBounds(shape: Shape): Omit<Grid, 'sortCdf'> {
    const axes = shape.axes.map(({ dimension, base }, at) => ({
      dimension,
      ...(base !== undefined && { base }),
      bounds: this.#axis(shape, at).bounds,
    }));
    return { ...shape, axes };
  }

  fit(shape: Shape): Grid {
    const values = this.#sample.coordinates[shape.sort] ?? new Float64Array();
    return { ...this.#withBounds(shape), sortCdf: learnCdf(values, 16) };
  }

  #cellsOfPoints(shape: Shape, grid: Omit<Grid, 'sortCdf'>): Uint16Array {
    const { count, coordinates } = this.#sample;
    const cells = new Uint16Array(count);
    grid.axes.forEach((axis, at) => {
      const [columns, { columnOfPoint }] = [columnsOf(axis), this.#axis(shape, at)];
      for (let point = 0; point < count; point++) {
        cells[point] = cells[point]! * columns + columnOfPoint[point]!;
      }
    });
    const outliers = outlierCellOf(grid);
    for (const mapping of grid.mappings) {
      const [mapped, target] = [coordinates[mapping.mapped]!, coordinates[mapping.target]!];
      for (let point = 0; point < count; point++) {
        if (isOutlier(mapping, mapped[point]!, target[point]!)) cells[point] = outliers;
      }
    }
    return cells;
  }

  /**
   * The time of all the queries. Only whole blocks are read, so on average a stretch of rows grows
   * by half a block at each end, and stretches that then touch are one run.
   */
  costOf(shape: Shape, rows: number, queries: readonly BoxQuery[], costs: Costs): number {
    const grid = this.#withBounds(shape);
    const cells = this.#cellsOfPoints(shape, grid);
    const { values, starts } = this.#grouped(shape.sort, cells, outlierCellOf(grid) + 1);
    const rowsPerPoint = rows / values.length;
    const scan = { time: 0, end: 0 };
    const read = (cell: number, low: number, high: number) => {
      const last = starts[cell + 1]!;
      const from = countBelow(values, low, starts[cell], last);
      const to = high === Infinity ? last : countBelow(values, justAbove(high), from, last);
      const start = Math.max(from * rowsPerPoint - BLOCK_ROWS / 2, scan.end);
      if (start > scan.end || scan.end === 0) scan.time += costs.perRun;
      scan.end = Math.min(to * rowsPerPoint + BLOCK_ROWS / 2, rows);
      scan.time += (scan.end - start) * costs.perRow;
    };
    let total = 0;
    for (const query of queries) {
      scan.time = scan.end = 0;
      visitCells(grid, query, read);
      total += query.weight * scan.time;
    }
    return total;
  }
}
