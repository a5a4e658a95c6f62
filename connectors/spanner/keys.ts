/** Where a Spanner table's rows lie in the store, and which of them a filter can match. */
import { rowsPrefix } from '../../catalog/keyspace.ts';
import { type Key, type KeyRange, prefixRange } from '../../catalog/store/key-value.ts';
import type { ColumnDefinition, TableDefinition } from '../../catalog/schema/objects.ts';
import type { SqlType } from '../../catalog/types.ts';
import { encodeKey } from '../../catalog/values/key-codec.ts';
import type { Expr } from '../../engine/plan/nodes.ts';
import { fieldRanges, intersect, pointOf, type ValueRange } from '../../engine/plan/ranges.ts';

/** Lists on several key columns multiply. Past this many seeks, a further column is filtered. */
const MAX_SEEKS = 100_000;

/** The key's columns, each with its place in the table. */
export function keyColumns({ rowKey, columns }: TableDefinition) {
  return rowKey.flatMap((id): (ColumnDefinition & { field: number })[] =>
    columns.flatMap((column, field) => (column.id === id ? { ...column, field } : [])),
  );
}

function keyRange(prefix: Key, type: SqlType, { low, high }: ValueRange): KeyRange {
  const around = (bound: typeof low) =>
    prefixRange(bound ? prefix + encodeKey([type], [bound.value]) : prefix);
  return {
    start: around(low)[low?.inclusive === false ? 'end' : 'start'],
    end: around(high)[high?.inclusive === false ? 'start' : 'end'],
  };
}

export interface Seeks {
  /** Ascending and disjoint. */
  readonly ranges: readonly KeyRange[];
  /** The filters that every row in the ranges passes. */
  readonly used: ReadonlySet<Expr>;
  /** Each range holds at most one row. */
  readonly areWholeKeys: boolean;
}

/** Follows the key's columns for as long as the filters pin each to single values. */
export function seeksFor(table: TableDefinition, filters: readonly Expr[]): Seeks {
  const constraints = filters.map((filter) => ({ filter, ...fieldRanges(filter) }));
  const used = new Set<Expr>();
  let prefixes = [rowsPrefix(table.storage)];
  for (const { field, type } of keyColumns(table)) {
    const own = constraints.filter((constraint) => constraint.field === field);
    const allowed = own.reduce<ValueRange[]>(
      (all, { ranges = [] }) => intersect(type, all, ranges),
      [{}],
    );
    if (prefixes.length > 1 && prefixes.length * allowed.length > MAX_SEEKS) {
      return { ranges: prefixes.map(prefixRange), used, areWholeKeys: false };
    }
    for (const { filter } of own) used.add(filter);
    const ranges = prefixes.flatMap((prefix) =>
      allowed.map((range) => keyRange(prefix, type, range)),
    );
    if (allowed.some((range) => pointOf(type, range) === undefined)) {
      return { ranges: ranges.filter(({ start, end }) => start < end), used, areWholeKeys: false };
    }
    prefixes = ranges.map(({ start }) => start);
  }
  return { ranges: prefixes.map(prefixRange), used, areWholeKeys: true };
}
