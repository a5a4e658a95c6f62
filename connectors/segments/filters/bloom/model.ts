/** The model of a learned filter: a step function from a value's position to a region. */
import type { SqlType } from '../../../../catalog/types.ts';
import type { Value } from '../../../../catalog/values/value.ts';

/**
 * Where a value lies among those of its type. Equal values share a position. So may unequal ones,
 * such as integers past 2^53, since it only chooses the filter that is asked.
 */
export type Position = number | string;

const POSITION_BYTES = 96;

export interface Model {
  /** Ascending. Each is the first position of a step. */
  readonly cuts: readonly Position[];
  /** The region of each step, of which the first lies before all cuts. */
  readonly steps: readonly number[];
  /** For each region. */
  readonly bitsPerKey: readonly number[];
}

export function plainModel(bitsPerKey: number): Model {
  return { cuts: [], steps: [0], bitsPerKey: [bitsPerKey] };
}

/** A number is finite, so that JSON keeps it. */
export function positionOf(value: NonNullable<Value>, { kind }: SqlType): Position {
  if (typeof value === 'string' || value instanceof Uint8Array)
    return Buffer.from(value).toString('latin1', 0, POSITION_BYTES);
  const number = kind === 'float4' ? Math.fround(Number(value)) : Number(value);
  if (Number.isFinite(number)) return number;
  return number < 0 ? -Number.MAX_VALUE : Number.MAX_VALUE;
}

export function comparePositions(a: Position, b: Position): number {
  return a < b ? -1 : Number(a > b);
}

/** How many of the ascending cuts are at or before the position. */
export function stepOf(cuts: ArrayLike<Position>, position: Position): number {
  let [low, high] = [0, cuts.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (cuts[middle]! <= position) low = middle + 1;
    else high = middle;
  }
  return low;
}

export function regionOf({ cuts, steps }: Omit<Model, 'bitsPerKey'>, position: Position): number {
  return steps[stepOf(cuts, position)]!;
}
