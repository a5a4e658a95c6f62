/** Reads a pushed filter as ranges of one column's values, for connectors to seek and prune by. */
import { isNested, type SqlType } from '../../catalog/types.ts';
import { compareValues } from '../../catalog/values/compare.ts';
import type { Value } from '../../catalog/values/value.ts';
import { nth } from './build.ts';
import type { Comparison, Expr } from './nodes.ts';

export interface Bound {
  readonly value: NonNullable<Value>;
  readonly inclusive: boolean;
}

/** A missing bound is open. NULL is in no range. */
export interface ValueRange {
  readonly low?: Bound;
  readonly high?: Bound;
}

/** The filter passes exactly the rows whose field lies in one of the ranges. */
export interface FieldRanges {
  readonly field: number;
  readonly type: SqlType;
  /** Ascending and disjoint. */
  readonly ranges: readonly ValueRange[];
}

export const MIRRORED: Readonly<Partial<Record<Comparison, Comparison>>> = {
  '<': '>',
  '<=': '>=',
  '>': '<',
  '>=': '<=',
};

function rangesFor(operator: Comparison, value: NonNullable<Value>): ValueRange[] | undefined {
  const bound = { value, inclusive: operator.endsWith('=') };
  if (operator === '=') return [{ low: bound, high: bound }];
  if (operator === '<' || operator === '<=') return [{ high: bound }];
  if (operator === '>' || operator === '>=') return [{ low: bound }];
  return operator === '<>' ? [{ high: bound }, { low: bound }] : undefined;
}

/** Understands a column compared with a constant, or looked for in a list of them. */
export function fieldRanges(filter: Expr): FieldRanges | undefined {
  if (filter.kind !== 'compare' && filter.kind !== 'in') return undefined;
  const isMirrored = filter.kind === 'compare' && filter.args[0]?.kind === 'literal';
  const [column, ...others] = isMirrored ? filter.args.toReversed() : filter.args;
  if (column?.kind !== 'column' || isNested(column.type)) return undefined;
  if (!others.every((other) => other.kind === 'literal')) return undefined;
  const { id: field, type } = column;
  const values = others.map(({ value }) => value).filter((value) => value !== null);
  if (filter.kind === 'compare') {
    const operator = (isMirrored && MIRRORED[filter.operator]) || filter.operator;
    const ranges = values[0] === undefined ? undefined : rangesFor(operator, values[0]);
    return ranges && { field, type, ranges };
  }
  const ranges = values
    .sort((a, b) => compareValues(type, a, b))
    .filter((value, at) => at === 0 || compareValues(type, value, values[at - 1] ?? value) !== 0)
    .flatMap((value) => rangesFor('=', value) ?? []);
  return { field, type, ranges };
}

/** Of two bounds on one side, the one that admits less. `sign` is 1 for low bounds, -1 for high. */
function tighter(type: SqlType, sign: number, a?: Bound, b?: Bound): Bound | undefined {
  if (!a || !b) return a ?? b;
  const order = sign * compareValues(type, a.value, b.value);
  return order > 0 || (order === 0 && !a.inclusive) ? a : b;
}

export function intersect(type: SqlType, a: readonly ValueRange[], b: readonly ValueRange[]) {
  const common: ValueRange[] = [];
  for (let [i, j] = [0, 0]; i < a.length && j < b.length;) {
    const [left, right] = [nth(a, i), nth(b, j)];
    const low = tighter(type, 1, left.low, right.low);
    const high = tighter(type, -1, left.high, right.high);
    const order = low && high ? compareValues(type, low.value, high.value) : -1;
    if (order < 0 || (order === 0 && low?.inclusive && high?.inclusive)) common.push({ low, high });
    if (high === left.high) i++;
    else j++;
  }
  return common;
}

/** Whether every value of the range lies below `value`. */
export function endsBefore(type: SqlType, { high }: ValueRange, value: NonNullable<Value>) {
  return high !== undefined && compareValues(type, high.value, value) < (high.inclusive ? 0 : 1);
}

/** Whether every value of the range lies above `value`. */
export function startsAfter(type: SqlType, { low }: ValueRange, value: NonNullable<Value>) {
  return low !== undefined && compareValues(type, low.value, value) > (low.inclusive ? 0 : -1);
}
