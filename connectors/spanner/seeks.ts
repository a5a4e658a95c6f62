/** Which keys of a Spanner table, or of one of its indexes, a scan's filters can match. */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import { type Key, type KeyRange, prefixRange } from '../../catalog/store/key-value.ts';
import type { SqlType } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';
import { nth } from '../../engine/plan/build.ts';
import type { Expr, Table } from '../../engine/plan/nodes.ts';
import { fieldRanges, intersect, pointOf, type ValueRange } from '../../engine/plan/ranges.ts';
import { completeIndexOrders, type KeyOrder, rowOrder } from './keys.ts';

/** Lists on several key columns multiply. Past this many seeks, a further column is filtered. */
const MAX_SEEKS = 100_000;

export interface Seeks {
  readonly order: KeyOrder;
  /** Ascending and disjoint. */
  readonly ranges: readonly KeyRange[];
  /** The filters that every key in the ranges passes. */
  readonly used: ReadonlySet<Expr>;
  /** How many leading columns have a single value within each range. */
  readonly pinned: number;
}

function keyRange(order: KeyOrder, prefix: Key, type: SqlType, { low, high }: ValueRange) {
  const around = (value?: Value) =>
    prefixRange(value === undefined ? prefix : prefix + order.encode([type], [value]));
  const beforeNulls = order.index && !high && low;
  return {
    start: around(low?.value)[low?.inclusive === false ? 'end' : 'start'],
    end: beforeNulls
      ? around(null).start
      : around(high?.value)[high?.inclusive === false ? 'start' : 'end'],
  };
}

/** Follows the key's columns for as long as the filters pin each to single values. */
function seeksIn(order: KeyOrder, filters: readonly Expr[]): Seeks {
  const constraints = filters.map((filter) => ({ filter, ...fieldRanges(filter) }));
  const used = new Set<Expr>();
  let prefixes = [order.prefix];
  let pinned = 0;
  for (const field of order.fields) {
    const type = nth(order.types, pinned);
    const own = constraints.filter((constraint) => constraint.field === field);
    const allowed = own.reduce<ValueRange[]>(
      (all, { ranges = [] }) => intersect(type, all, ranges),
      [{}],
    );
    if (prefixes.length > 1 && prefixes.length * allowed.length > MAX_SEEKS) break;
    for (const { filter } of own) used.add(filter);
    const ranges = prefixes.flatMap((prefix) =>
      allowed.map((range) => keyRange(order, prefix, type, range)),
    );
    if (allowed.some((range) => pointOf(type, range) === undefined)) {
      return { order, ranges: ranges.filter(({ start, end }) => start < end), used, pinned };
    }
    prefixes = ranges.map(({ start }) => start + nth(order.suffixes, pinned));
    pinned++;
  }
  return { order, ranges: prefixes.map(prefixRange), used, pinned };
}

/** Each range holds at most one row. */
export function areWholeKeys({ order, pinned }: Seeks): boolean {
  return pinned === order.types.length && (order.index?.unique ?? true);
}

/**
 * The seeks among the rows, and in the index that narrows them further, if one does. With no
 * statistics, whole keys are taken to beat pinned columns, and those a range. A tie goes to the
 * rows, which need no second read. A scan of a named version uses no index.
 */
export function seeksFor(
  { handle: table, version }: Table<TableDefinition>,
  filters: readonly Expr[],
) {
  const rows = seeksIn(rowOrder(table), filters);
  const rank = (seeks: Seeks) => {
    if (areWholeKeys(seeks)) return 3;
    return seeks.pinned > 0 ? 2 : Number(seeks.used.size > 0);
  };
  if (version || areWholeKeys(rows) || filters.length === 0) return { rows };
  const [index] = completeIndexOrders(table)
    .map((order) => seeksIn(order, filters))
    .filter((seeks) => rank(seeks) > rank(rows))
    .sort((a, b) => rank(b) - rank(a) || b.pinned - a.pinned || b.used.size - a.used.size);
  return { rows, index };
}
