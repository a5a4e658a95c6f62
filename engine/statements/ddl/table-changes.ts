/** The steps that changes to an existing table are made of. */
import {
  type ForeignKeyDefinition,
  type RelationDefinition,
  type TableDefinition,
  visibleColumns,
} from '../../../catalog/schema/objects.ts';
import type { StatementContext } from '../context.ts';
import { dropStorage, kindOfTable } from '../tables.ts';
import { rewriteTable } from '../writes/existing-rows.ts';
import { requireRewritable, rootOf, underAncestors } from './interleaving.ts';

/** Enough to change the catalog, which the server does without a session when it starts. */
export type CatalogContext = Pick<StatementContext, 'catalog' | 'txn' | 'connectors'>;

type NewRow = Parameters<typeof rewriteTable>[2];

/** Publishes a changed definition whose stored rows stay as they are. */
export function saveTable(changed: TableDefinition, context: CatalogContext): TableDefinition {
  const table = kindOfTable(changed, context).define({ ...changed, version: changed.version + 1 });
  context.catalog.put(table);
  return table;
}

/** Whether the table's kind cannot read its stored rows under the changed definition. */
export function needsRewrite(
  before: TableDefinition,
  changed: TableDefinition,
  context: CatalogContext,
): boolean {
  const kind = kindOfTable(changed, context);
  return kind.needsRewrite?.(before, kind.define(changed)) ?? false;
}

export function saveRelation(changed: RelationDefinition, context: CatalogContext): void {
  if (changed.object === 'table') saveTable(changed, context);
  else context.catalog.put(changed);
}

/** The parent is saved too, so that a transaction that deletes from it unawares cannot commit. */
export function saveForeignKey(
  table: TableDefinition,
  foreignKey: ForeignKeyDefinition,
  context: StatementContext,
): TableDefinition {
  if (foreignKey.parent !== table.id) {
    saveTable(context.catalog.current.get('table', foreignKey.parent), context);
  }
  return saveTable({ ...table, foreignKeys: [...table.foreignKeys, foreignKey] }, context);
}

/** An interleaved table must be emptied after its parent, if that is. */
export async function emptyTable(table: TableDefinition, context: StatementContext): Promise<void> {
  const { current } = context.catalog;
  const keepsRoot = rootOf(table, current).storage === table.interleaving?.ancestors[0]?.storage;
  await dropStorage(table, context, keepsRoot);
  saveTable({ ...underAncestors(table, current), storage: await context.catalog.newId() }, context);
  context.upkeep.noteWritten(table.id, context.txn);
}

/**
 * Publishes a changed definition with a fresh copy of the rows. Without `newRow`, each column keeps
 * its value. A table that has lost its primary key is given whatever key its kind needs.
 */
export async function rewriteAs(
  before: TableDefinition,
  changed: TableDefinition,
  context: StatementContext,
  newRow: NewRow = (valueOf) => visibleColumns(changed).map(({ id }) => valueOf(id)),
): Promise<TableDefinition> {
  requireRewritable(changed, context.catalog.current);
  const columns = visibleColumns(changed).map((column) => ({ ...column, missing: undefined }));
  const rowKey = changed.rowKey.filter((key) => columns.some(({ id }) => id === key));
  const storage = await context.catalog.newId();
  const after = saveTable({ ...changed, columns, rowKey, storage }, context);
  await rewriteTable(before, after, newRow, context);
  return after;
}

/** The list with another item in place of the one that has its id. */
export function replaced<Item extends { readonly id: number }>(list: readonly Item[], item: Item) {
  return list.map((old) => (old.id === item.id ? item : old));
}
