/** The values of one column that conditions let through, as sets to compare and take apart. */
import { BOOL, MAX_NUMERIC_PRECISION, type SqlType } from '../../catalog/types.ts';
import { compareValues } from '../../catalog/values/compare.ts';
import type { Value } from '../../catalog/values/value.ts';
import { and, compare, isNull, literal, not, nth, or, TRUE } from '../plan/build.ts';
import type { ColumnId, Expr } from '../plan/nodes.ts';
import { type Bound, fieldRanges, intersect, type ValueRange } from '../plan/ranges.ts';
import { digitCount } from '../sql/functions/numeric-types.ts';
import { ordinalsOf, stretchOf } from './ordinals.ts';

export interface ValueSet {
  readonly type: SqlType;
  /** Ascending and disjoint. */
  readonly ranges: readonly ValueRange[];
  readonly hasNull: boolean;
}

export function everything(type: SqlType): ValueSet {
  return { type, ranges: [{}], hasNull: true };
}

export function isEmpty({ ranges, hasNull }: ValueSet): boolean {
  return ranges.length === 0 && !hasNull;
}

/** It keeps no range that holds no value, such as the integers above 9 and below 10. */
export function both(a: ValueSet, b: ValueSet): ValueSet {
  const { type } = a;
  const ordinals = ordinalsOf(type);
  const ranges = intersect(type, a.ranges, b.ranges).filter((range) => {
    const [from, to] = ordinals ? stretchOf(range, ordinals, ordinals.all) : [0n, 1n];
    return from < to;
  });
  return { type, ranges, hasNull: a.hasNull && b.hasNull };
}

function complement({ type, ranges, hasNull }: ValueSet): ValueSet {
  const beside = (bound?: Bound) => bound && { ...bound, inclusive: !bound.inclusive };
  const gaps = [...ranges, undefined].flatMap((next, place): ValueRange[] => {
    const last = ranges[place - 1];
    if ((last && !last.high) || (next && !next.low)) return [];
    return [{ low: beside(last?.high), high: beside(next?.low) }];
  });
  return { type, ranges: gaps, hasNull: !hasNull };
}

export function without(a: ValueSet, b: ValueSet): ValueSet {
  return both(a, complement(b));
}

export function isWithin(a: ValueSet, b: ValueSet): boolean {
  return isEmpty(without(a, b));
}

/** The values that are in `a`, or are not in `b`. */
export function orOutside(a: ValueSet, b: ValueSet): ValueSet {
  return complement(without(b, a));
}

/** A longer `OR` would take time by the square of its length. */
const MAX_ALTERNATIVES = 32;

type Passing = readonly [ColumnId, ValueSet] | undefined;

/** Every view asks about the same conditions of a query. */
const read = new WeakMap<Expr, Passing>();

/** For a condition that passes just the rows whose one column has one of some values. */
export function valuesPassing(condition: Expr): Passing {
  if (!read.has(condition)) read.set(condition, readValues(condition));
  return read.get(condition);
}

function readValues(condition: Expr): Passing {
  if (condition.kind === 'and' || condition.kind === 'or') {
    if (condition.args.length > MAX_ALTERNATIVES) return undefined;
    const parts = condition.args.map(valuesPassing);
    const id = parts[0]?.[0];
    const sets = parts.flatMap((part) => (part && part[0] === id ? [part[1]] : []));
    if (id === undefined || sets.length < parts.length) return undefined;
    const either = (a: ValueSet, b: ValueSet) => orOutside(a, complement(b));
    return [id, sets.reduce(condition.kind === 'and' ? both : either)];
  }
  const test = condition.kind === 'not' ? nth(condition.args, 0) : condition;
  const tested = test.kind === 'isNull' ? nth(test.args, 0) : undefined;
  if (tested?.kind === 'column' && tested.type.kind !== 'record') {
    const nulls = { type: tested.type, ranges: [], hasNull: true };
    return [tested.id, test === condition ? nulls : complement(nulls)];
  }
  const found = fieldRanges(condition);
  return found && [found.field, { type: found.type, ranges: found.ranges, hasNull: false }];
}

/** By column: what all the conditions let through. */
export function valuesByColumn(conditions: readonly Expr[]): Map<ColumnId, ValueSet> {
  const sets = new Map<ColumnId, ValueSet>();
  for (const [id, set] of conditions.map(valuesPassing).filter((each) => each !== undefined))
    sets.set(id, both(sets.get(id) ?? everything(set.type), set));
  return sets;
}

/** A bound may be longer, or finer, than any value of its column. */
export function constantOf(type: SqlType, value: NonNullable<Value>): Expr {
  if (type.kind === 'text') return literal({ ...type, length: undefined }, value);
  if (type.kind === 'time' || type.kind === 'timestamp' || type.kind === 'timestamptz')
    return literal({ kind: type.kind }, value);
  if (type.kind !== 'numeric') return literal(type, value);
  const digits = Math.max(type.precision, digitCount(value as bigint));
  return literal({ ...type, precision: Math.min(digits, MAX_NUMERIC_PRECISION) }, value);
}

/** In plain comparisons, which zone maps can judge. */
export function isAmong(subject: Expr, { type, ranges, hasNull }: ValueSet): Expr {
  if (hasNull && ranges.some(({ low, high }) => !low && !high)) return TRUE;
  const points: Expr[] = [];
  const alternatives = ranges.flatMap(({ low, high }): Expr[] => {
    const [from, to] = [low, high].map((bound) => bound && constantOf(type, bound.value));
    if (from && low?.inclusive && high?.inclusive && !compareValues(type, low.value, high.value)) {
      points.push(from);
      return [];
    }
    const above = from ? [compare(low?.inclusive ? '>=' : '>', subject, from)] : [];
    const below = to ? [compare(high?.inclusive ? '<=' : '<', subject, to)] : [];
    return [from || to ? and([...above, ...below]) : not(isNull(subject))];
  });
  if (points.length > 0) alternatives.push({ kind: 'in', type: BOOL, args: [subject, ...points] });
  return or([...alternatives, ...(hasNull ? [isNull(subject)] : [])]);
}
