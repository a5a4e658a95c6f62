/** Turns values into coordinates and filters into boxes. Rows, samples and filters share one mapping. */
import type { ColumnDefinition } from '../../../catalog/schema/objects.ts';
import { isFloat, type SqlType } from '../../../catalog/types.ts';
import { compareValues } from '../../../catalog/values/compare.ts';
import type { Value } from '../../../catalog/values/value.ts';
import type { Expr } from '../../../engine/plan/nodes.ts';
import { type Bound, fieldRanges } from '../../../engine/plan/ranges.ts';

type Present = NonNullable<Value>;

export interface Dimension extends Pick<ColumnDefinition, 'id' | 'type'> {
  /** Taken from a 64-bit or longer integer, so that neighbours far from zero stay apart. */
  readonly origin?: bigint;
  /** For what is not a number: ascending values, among which its place is its coordinate. */
  readonly marks?: readonly Present[];
}

interface Bounds {
  readonly low: readonly number[];
  readonly high: readonly number[];
}

/** Infinities and NaN come to this. Products of a few such coordinates are still finite. */
const LIMIT = 2 ** 128;

const MAX_MARKS = 2048;
const MAX_MARK_LENGTH = 64;

const BIGINT_KINDS = /^(int8|numeric|time\w*)$/;
const MARKED_KINDS = /^(text|uuid|bytea)$/;

export function isDimensional({ kind }: SqlType): boolean {
  return (
    /^(bool|int\d|float\d|date)$/.test(kind) || BIGINT_KINDS.test(kind) || MARKED_KINDS.test(kind)
  );
}

/** How many of the first `length` places pass, where all that do come first. */
export function countWhile(length: number, passes: (place: number) => boolean): number {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (passes(middle)) low = middle + 1;
    else high = middle;
  }
  return low;
}

function shortened(value: Present): Present {
  if (value instanceof Uint8Array) return Uint8Array.from(value.subarray(0, MAX_MARK_LENGTH));
  const start = (value as string).slice(0, 2 * MAX_MARK_LENGTH + 2);
  return [...start].slice(0, MAX_MARK_LENGTH).join('');
}

export function dimensionOf({ id, type }: ColumnDefinition, sampled: readonly Value[]): Dimension {
  const isMarked = MARKED_KINDS.test(type.kind);
  if (!isMarked && !BIGINT_KINDS.test(type.kind)) return { id, type };
  const present = sampled.filter((value) => value !== null);
  const ascending = (isMarked ? present.map(shortened) : present).sort((a, b) =>
    compareValues(type, a, b),
  );
  if (!isMarked) return { id, type, origin: (ascending[ascending.length >> 1] ?? 0n) as bigint };
  const stride = Math.ceil(ascending.length / MAX_MARKS);
  const marks = ascending
    .filter((_, place) => place % stride === 0)
    .filter((mark, place, all) => place === 0 || compareValues(type, all[place - 1]!, mark) !== 0);
  return { id, type, marks };
}

/** It never falls as the value rises, and is the same for equal values. */
export function coordinateOf({ type, origin, marks }: Dimension, value: Value): number {
  if (value === null) return Infinity;
  if (marks) {
    const below = countWhile(marks.length, (at) => compareValues(type, marks[at]!, value) < 0);
    const isMark = below < marks.length && compareValues(type, marks[below]!, value) === 0;
    return 2 * below + Number(isMark);
  }
  if (origin !== undefined) return Number(BigInt(value as bigint) - origin);
  const number = Number(value);
  // Adding zero takes the sign from minus zero.
  return number < LIMIT ? Math.max(number, -LIMIT) + 0 : LIMIT;
}

/** Of the first value inside the bound, where that is known. `inward` is 1 for a low bound, or -1. */
function edgeOf(dimension: Dimension, { value, inclusive }: Bound, inward: number): number {
  const { type, origin, marks } = dimension;
  const coordinate = coordinateOf(dimension, value);
  if (inclusive || isFloat(type)) return coordinate;
  if (origin !== undefined)
    return coordinateOf(dimension, BigInt(value as bigint) + BigInt(inward));
  return marks && coordinate % 2 === 0 ? coordinate : coordinate + inward;
}

function combine(boxes: readonly Bounds[], lower: typeof Math.min, upper: typeof Math.max): Bounds {
  return boxes.reduce((a, b) => ({
    low: a.low.map((low, axis) => lower(low, b.low[axis]!)),
    high: a.high.map((high, axis) => upper(high, b.high[axis]!)),
  }));
}

export function isBounded({ low, high }: Bounds, axis: number): boolean {
  return low[axis] !== -Infinity || high[axis] !== Infinity;
}

/** At most `most` boxes, which hold every row that passes all the filters. */
export function boxesOf(
  filters: readonly Expr[],
  columns: readonly ColumnDefinition[],
  dimensions: readonly Dimension[],
  most: number,
): Bounds[] {
  const open = { low: dimensions.map(() => -Infinity), high: dimensions.map(() => Infinity) };
  const few = (boxes: Bounds[], room = most) =>
    boxes.length > room ? [combine(boxes, Math.min, Math.max)] : boxes;
  const inAll = (parts: readonly Expr[]) =>
    parts.reduce(
      (boxes: Bounds[], part) => {
        const own = few(inOne(part), most / Math.max(boxes.length, 1));
        return boxes
          .flatMap((box) => own.map((other) => combine([box, other], Math.max, Math.min)))
          .filter(({ low, high }) => low.every((bound, axis) => bound <= high[axis]!));
      },
      [open],
    );
  const inOne = (filter: Expr): Bounds[] => {
    if (filter.kind === 'and') return inAll(filter.args);
    if (filter.kind === 'or') return few(filter.args.flatMap(inOne));
    const { field = -1, ranges = [] } = fieldRanges(filter) ?? {};
    const axis = dimensions.findIndex(({ id }) => id === columns[field]?.id);
    const dimension = dimensions[axis];
    if (!dimension) return [open];
    return ranges.map(({ low, high }) => ({
      low: low ? open.low.with(axis, edgeOf(dimension, low, 1)) : open.low,
      high: high ? open.high.with(axis, edgeOf(dimension, high, -1)) : open.high,
    }));
  };
  return inAll(filters);
}
