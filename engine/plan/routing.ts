/** Partitionings as expressions, so that a sender computes each row's partition like any column. */
import { BOOL, BYTEA, INT4, INT8, type SqlType } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';
import { compare, literal } from './build.ts';
import type { Expr, HashPartitioning, RangePartitioning, SortKey } from './nodes.ts';

/** The function that makes the label of a shredded level. */
export const LABEL = ':label(...any)';

function call(signature: string, type: SqlType, args: readonly Expr[]): Expr {
  return { kind: 'call', signature, type, args };
}

/** Equal for equal keys of the same types. */
export function hashOf(keys: readonly Expr[]): Expr {
  return call(':hash(...any)', INT8, keys);
}

export function hasHashIn(keys: readonly Expr[], hashes: readonly Value[]): Expr {
  const list = hashes.map((hash) => literal(INT8, hash));
  return { kind: 'in', type: BOOL, args: [hashOf(keys), ...list] };
}

/** Bytes that compare as the rows do. */
export function normalizedKey(keys: readonly SortKey[]): Expr {
  const args = keys.flatMap(({ expr, descending, nullsFirst }) => [
    expr,
    literal(BOOL, descending),
    literal(BOOL, nullsFirst),
  ]);
  return call(':sort_key(...any)', BYTEA, args);
}

function choose(condition: Expr, chosen: Expr, otherwise: Expr): Expr {
  return { kind: 'case', type: INT4, args: [condition, chosen, otherwise] };
}

function byHash({ keys, count, heavy = [] }: HashPartitioning): Expr {
  const partitions = literal(INT4, count);
  const own = call(':partition(int8, int4)', INT4, [hashOf(keys), partitions]);
  if (heavy.length === 0) return own;
  return choose(hasHashIn(keys, heavy), call(':any_partition(int4)', INT4, [partitions]), own);
}

/** A binary search among the bounds. */
function byRange({ keys, bounds = [] }: RangePartitioning): Expr {
  const key = normalizedKey(keys);
  const among = (first: number, last: number): Expr => {
    if (first === last) return literal(INT4, first);
    const middle = (first + last) >> 1;
    const isBelow = compare('<', key, literal(BYTEA, bounds[middle] ?? null));
    return choose(isBelow, among(first, middle), among(middle + 1, last));
  };
  return among(0, bounds.length);
}

/** The number of a row's partition, from 0. */
export function partitionOf(partitioning: HashPartitioning | RangePartitioning): Expr {
  return partitioning.kind === 'hash' ? byHash(partitioning) : byRange(partitioning);
}
