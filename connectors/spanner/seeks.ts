/** Which keys of a Spanner table, or of one of its indexes, a scan's filters can match. */
import { publicIndexes, type TableDefinition } from '../../catalog/schema/objects.ts';
import { type KeyRange, prefixRange } from '../../catalog/store/key-value.ts';
import { nth } from '../../engine/plan/build.ts';
import type { Cut } from '../../engine/plan/filter-tree.ts';
import {
  type Extraction,
  extractSpans,
  implying,
  type KeySpan,
} from '../../engine/plan/key-spans.ts';
import type { Expr, Table } from '../../engine/plan/nodes.ts';
import { indexOrder, isSecondary, keyIn, type KeyOrder, rowOrder } from './keys.ts';

type SpannerTable = Table<TableDefinition>;

export interface Seeks extends Omit<Extraction, 'spans'> {
  readonly order: KeyOrder;
  /** Ascending and disjoint. */
  readonly ranges: readonly KeyRange[];
  /** How many leading columns have a single value within each range. */
  readonly pinned: number;
}

/** The order's columns as expressions over the table's fields, as far as those are known. */
export function termsOf({ handle, indexTerms }: SpannerTable, order: KeyOrder): readonly Expr[] {
  return (
    (order.index && indexTerms?.[order.index.id]?.keys) ??
    order.fields.map((id) => ({ kind: 'column', id, type: nth(handle.columns, id).type }))
  );
}

function rangeOf(order: KeyOrder, { prefix, from, to }: KeySpan): KeyRange | [] {
  // Only an index has room for NULL, which in a row's key would follow every value.
  if (!order.index && prefix.includes(null)) return [];
  const all = prefixRange(keyIn(order, prefix));
  const at = ({ value, isAfter }: Cut) => {
    if (value === null && !order.index) return all.end;
    const { start, end } = prefixRange(
      all.start + order.encode([nth(order.types, prefix.length)], [value]),
    );
    return isAfter ? end : start;
  };
  const range = { start: from ? at(from) : all.start, end: to ? at(to) : all.end };
  return range.start < range.end ? range : [];
}

function seeksIn(table: SpannerTable, order: KeyOrder, filters: readonly Expr[]): Seeks {
  const { spans, used, exact, isNarrow } = extractSpans(filters, termsOf(table, order));
  const ranges = spans.flatMap((span) => rangeOf(order, span));
  const pinned = spans.reduce(
    (least, { prefix }) => Math.min(least, prefix.length),
    order.types.length,
  );
  return { order, ranges, used, exact, isNarrow, pinned };
}

/** The seeks in each index that holds every row that can pass. A named version has none. */
export function indexSeeks(table: SpannerTable, filters: readonly Expr[]): Seeks[] {
  const indexes = table.version ? [] : publicIndexes(table.handle).filter(isSecondary);
  return indexes.flatMap((index): Seeks | [] => {
    const order = indexOrder(table.handle, index);
    if (!index.predicate) return seeksIn(table, order, filters);
    const conditions = table.indexTerms?.[index.id]?.conditions;
    const proofs = conditions?.map((condition) => implying(filters, condition));
    if (!proofs?.every((proof) => proof !== undefined)) return [];
    const seeks = seeksIn(table, order, filters);
    return { ...seeks, used: new Set([...seeks.used, ...proofs.flat()]), isNarrow: true };
  });
}

/** Each range holds at most one row. */
export function areWholeKeys({ order, pinned }: Seeks): boolean {
  return pinned === order.types.length && (order.index?.unique ?? true);
}

/** With no statistics, whole keys are taken to beat pinned columns, and those a range. */
export function rankOf(seeks: Seeks): number {
  if (areWholeKeys(seeks)) return 3;
  return seeks.pinned > 0 ? 2 : Number(seeks.isNarrow);
}

/** Whether the index's entries hold all of the fields. Rows that are to be locked are read too. */
export function covers({ order }: Seeks, table: SpannerTable, fields: readonly number[]): boolean {
  return !table.lock && fields.every((field) => order.covered?.includes(field)) && !!order.index;
}

export function bestFirst(all: readonly Seeks[], table: SpannerTable, fields: readonly number[]) {
  const isDirect = (seeks: Seeks) => Number(!seeks.order.index || covers(seeks, table, fields));
  return all.toSorted(
    (a, b) =>
      rankOf(b) - rankOf(a) ||
      b.pinned - a.pinned ||
      b.used.size - a.used.size ||
      isDirect(b) - isDirect(a),
  );
}

/**
 * The seeks among the rows, and in the indexes that narrow them further, the best first. A tie goes
 * to the rows, which need no second read.
 */
export function seeksFor(
  table: SpannerTable,
  filters: readonly Expr[],
  fields: readonly number[] = [],
) {
  const rows = seeksIn(table, rowOrder(table.handle), filters);
  const all = areWholeKeys(rows) || filters.length === 0 ? [] : indexSeeks(table, filters);
  const better = all.filter((seeks) => rankOf(seeks) > rankOf(rows));
  const indexes = bestFirst(better, table, fields);
  return { rows, index: indexes[0], indexes };
}
