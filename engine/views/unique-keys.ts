/** What the unique keys of Pitlane's own tables prove about a join. */
import { publicIndexes, type TableDefinition } from '../../catalog/schema/objects.ts';
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import { nth } from '../plan/build.ts';
import type { ColumnId, Expr, Plan, ScanNode } from '../plan/nodes.ts';
import { keepsValue } from '../plan/rules/unwrap-casts.ts';

/** A scan of one of our own tables as it is now, which is nothing more than a read. */
export function isPlainScan(node: Plan, catalog: CatalogSnapshot): node is ScanNode {
  if (node.kind !== 'scan') return false;
  const { oid = 0, version, lock } = node.table;
  return catalog.objects.get(oid)?.object === 'table' && !version && !lock;
}

/** The keys whose columns the scan has. Two rows may share one that holds a NULL. */
export function uniqueKeysOf({ table, columns }: ScanNode): ScanNode['columns'][] {
  const definition = table.handle as TableDefinition;
  const indexed = publicIndexes(definition)
    .filter(({ unique, predicate }) => unique && !predicate)
    .map(({ keys }) => keys.map((key) => ('column' in key ? key.column : undefined)));
  return [definition.rowKey, ...indexed].flatMap((key) => {
    const found = columns.filter(({ field }) => key.includes(nth(definition.columns, field).id));
    return key.length > 0 && found.length === key.length ? [found] : [];
  });
}

function isColumn(expr: Expr, id: ColumnId): boolean {
  if (expr.kind === 'cast') return keepsValue(expr) && isColumn(nth(expr.args, 0), id);
  return expr.kind === 'column' && expr.id === id;
}

/** The equalities that leave a column one value for each of the other side's: its own side first. */
export function equalitiesOn(id: ColumnId, conditions: readonly Expr[]): [Expr, Expr][] {
  return conditions.flatMap((condition): [Expr, Expr][] => {
    if (condition.kind !== 'compare' || condition.operator !== '=') return [];
    const [a, b] = [nth(condition.args, 0), nth(condition.args, 1)];
    return isColumn(a, id) ? [[a, b]] : isColumn(b, id) ? [[b, a]] : [];
  });
}
