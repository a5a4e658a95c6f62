/** Finds a key or an index of a Spanner table in which the rows that are wanted first lie first. */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import { isNested } from '../../catalog/types.ts';
import type { ScanRequest } from '../../engine/connector.ts';
import { sameExpr } from '../../engine/plan/equality.ts';
import type { Expr, SortKey, Table } from '../../engine/plan/nodes.ts';
import { type KeyOrder, rowOrder } from './keys.ts';
import { bestFirst, indexSeeks, rankOf, type Seeks, termsOf } from './seeks.ts';

export interface OrderedSeeks {
  readonly seeks: Seeks;
  readonly descends: boolean;
}

/** What is the same in all rows that pass. */
function constantsOf(conditions: readonly Expr[]): Expr[] {
  return conditions.flatMap((condition) => {
    const isEquality = condition.kind === 'compare' && condition.operator === '=';
    if (!isEquality && condition.kind !== 'isNull') return [];
    const open = condition.args.filter(({ kind }) => kind !== 'literal');
    return open.length === 1 ? open : [];
  });
}

/** Whether the order must be read backward to follow the keys. Nothing, if neither way does. */
function directionOf(
  table: Table<TableDefinition>,
  order: KeyOrder,
  keys: readonly SortKey[],
  constants: readonly Expr[],
): boolean | undefined {
  const own = termsOf(table, order);
  // The row's key breaks ties in an index, and leaves none.
  const isTotal = own.length === order.types.length;
  const terms = isTotal ? [...own, ...termsOf(table, rowOrder(table.handle))] : own;
  const settled = [...constants];
  const isOpen = (expr: Expr) => !settled.some((each) => sameExpr(each, expr));
  let descends: boolean | undefined;
  for (const { expr, descending, nullsFirst } of keys) {
    if (!isOpen(expr)) continue;
    const term = terms.find(isOpen);
    if (!term && isTotal) break;
    if (!term || !sameExpr(term, expr) || isNested(term.type)) return undefined;
    const hasNoNull = term.kind === 'column' && table.handle.columns[term.id]?.notNull;
    if ((descends ??= descending) !== descending) return undefined;
    if (nullsFirst !== descending && !hasNoNull) return undefined;
    settled.push(term);
  }
  return descends ?? false;
}

/** Order is not worth giving up seeks that are taken to be narrower. */
export function orderedSeeks(
  { table, fields, filters, first }: ScanRequest<TableDefinition>,
  { rows, index }: { readonly rows: Seeks; readonly index?: Seeks },
): OrderedSeeks | undefined {
  if (!first || table.version) return undefined;
  const conditions = [...filters, ...first.conditions];
  const constants = constantsOf(conditions);
  const inOrder = (seeks: Seeks) => {
    const descends = directionOf(table, seeks.order, first.keys, constants);
    return descends === undefined ? undefined : { seeks, descends };
  };
  const best = index ?? rows;
  const others = () => bestFirst([rows, ...indexSeeks(table, conditions)], table, fields);
  return (
    inOrder(best) ??
    others()
      .filter((seeks) => rankOf(seeks) >= rankOf(best))
      .map(inOrder)
      .find(Boolean)
  );
}
