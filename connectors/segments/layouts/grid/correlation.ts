/** Finds the pairs of dimensions that an augmented grid can exploit (Tsunami §5.2). */
import { cdfOfSorted, columnOf } from '../cdf.ts';
import type { Sample } from '../layout.ts';
import type { Mapping } from './grid.ts';

export interface Correlation {
  readonly dimension: number;
  readonly other: number;
  /** The share of cells that an independent grid over the two leaves all but empty. */
  readonly emptiness: number;
  /** From the dimension to the other, with its error as a share of the other's domain. */
  readonly line?: { readonly mapping: Mapping; readonly error: number };
}

const SIDE = 6;

function quantile(sorted: Float64Array, share: number): number {
  return sorted[Math.round(share * (sorted.length - 1))]!;
}

function finiteSorted(values: Float64Array): Float64Array {
  return values.filter(Number.isFinite).sort();
}

/** The median slope between pairs of points, and bounds that leave out what lies far from the rest. */
function fitLine({ coordinates }: Sample, mapped: number, target: number): Correlation['line'] {
  const [xs, ys] = [coordinates[mapped]!, coordinates[target]!];
  const slopes = xs.map((x, at) => {
    const other = (at + (xs.length >> 1)) % xs.length;
    return (ys[other]! - ys[at]!) / (xs[other]! - x);
  });
  const slope = quantile(finiteSorted(slopes), 0.5);
  if (!slope) return undefined;
  const residuals = finiteSorted(ys.map((y, at) => y - slope * xs[at]!));
  const [from, to] = [quantile(residuals, 0.1), quantile(residuals, 0.9)];
  const spread = to - from;
  const near = residuals.filter((each) => each >= from - spread && each <= to + spread);
  const [low, high] = [near[0]! - spread / 8, near.at(-1)! + spread / 8];
  const targets = finiteSorted(ys);
  const error = (high - low) / (quantile(targets, 0.99) - quantile(targets, 0.01));
  return error < 0.5 ? { mapping: { mapped, target, slope, low, high }, error } : undefined;
}

function emptinessOf(first: Float64Array, second: Float64Array): number {
  const cells = new Uint32Array(SIDE * SIDE);
  const [across, down] = [new Uint32Array(SIDE), new Uint32Array(SIDE)];
  first.forEach((column, point) => {
    cells[column * SIDE + second[point]!]!++;
    across[column]!++;
    down[second[point]!]!++;
  });
  const expected = (cell: number) =>
    (across[Math.floor(cell / SIDE)]! * down[cell % SIDE]!) / first.length;
  const possible = cells.filter((_, cell) => expected(cell) > 0).length;
  return cells.filter((count, cell) => count < expected(cell) / 4).length / possible;
}

export function correlationsIn(sample: Sample): Correlation[] {
  const columns = sample.coordinates.map((values) => {
    const cdf = cdfOfSorted(values.toSorted(), SIDE);
    return values.map((value) => columnOf(cdf, value, SIDE));
  });
  return columns.flatMap((first, dimension) =>
    columns.flatMap((second, other) => {
      const emptiness = dimension === other ? 0 : emptinessOf(first, second);
      if (emptiness < 0.15) return [];
      return [{ dimension, other, emptiness, line: fitLine(sample, dimension, other) }];
    }),
  );
}
