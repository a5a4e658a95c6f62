/**
 * Lays a column's values along an axis of doubles, for lines to be fitted to. A greater value never
 * gets a lesser position. Values may share one, and then count as duplicates.
 */
import { isFloat, type SqlType } from '../../../catalog/types.ts';
import type { Value } from '../../../catalog/values/value.ts';
import type { ValueRange } from '../../../engine/plan/ranges.ts';

/** Floats are kept within these magnitudes, so that all differences and slopes are finite. */
const TINY = 1e-200;
const HUGE = 1e200;

/** Adding this share of a double's magnitude to it gives the next double. */
const LEAST_SHARE = 2 ** -53 + 2 ** -105;

const FAR = 2n ** 52n;

export interface Axis {
  /** What is taken from a large integer first, so that those around it stay apart. */
  readonly base: bigint;
  /** The least distance from zero to another position. */
  readonly unit: number;
}

export function axisAround(type: SqlType, middle: Value = null): Axis {
  const isFar = typeof middle === 'bigint' && (middle > FAR || middle < -FAR);
  return { base: isFar ? middle : 0n, unit: isFloat(type) ? TINY : 1 };
}

/** NaN is the greatest of floats. */
export function positionOf({ base }: Axis, value: Value): number {
  if (typeof value === 'bigint') return Number(base === 0n ? value : value - base);
  const number = value as number;
  if (number < HUGE) return Math.abs(number) < TINY ? 0 : Math.max(number, -HUGE);
  return HUGE;
}

/** No position lies between this one and the result. */
export function after({ unit }: Axis, position: number): number {
  const step = Math.abs(position) * LEAST_SHARE;
  return position + (unit === 1 ? Math.max(step, 1) : step || unit);
}

/** From the first position up to, and without, the second. */
export function stretchOf(axis: Axis, { low, high }: ValueRange): [number, number] {
  const edge = (value: Value, isPast: boolean) =>
    isPast ? after(axis, positionOf(axis, value)) : positionOf(axis, value);
  return [
    low ? edge(low.value, !low.inclusive) : -2 * HUGE,
    high ? edge(high.value, high.inclusive) : 2 * HUGE,
  ];
}
