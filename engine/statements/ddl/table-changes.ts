/** The steps that changes to an existing table are made of. */
import type { ForeignKeyDefinition, TableDefinition } from '../../../catalog/schema/objects.ts';
import type { StatementContext } from '../context.ts';
import { kindOfTable } from '../tables.ts';

/** Publishes a changed definition whose stored rows stay as they are. */
export function saveTable(changed: TableDefinition, context: StatementContext): TableDefinition {
  const table = kindOfTable(changed, context).define({ ...changed, version: changed.version + 1 });
  context.catalog.put(table);
  return table;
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

export async function emptyTable(table: TableDefinition, context: StatementContext): Promise<void> {
  kindOfTable(table, context).drop(table, context.txn);
  saveTable({ ...table, storage: await context.catalog.newId() }, context);
}
