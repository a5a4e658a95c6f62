/** The end of temporary objects: with their transaction, or with their session. */
import { findSchema } from '../../names.ts';
import type { StatementContext } from '../context.ts';
import { kindOfTable } from '../tables.ts';
import { emptyTable } from './table-changes.ts';

export async function dropTemporaryObjects(context: StatementContext): Promise<void> {
  const schema = findSchema('pg_temp', context);
  if (!schema) return;
  for (const relation of context.catalog.current.relationsIn(schema.id)) {
    if (relation.object === 'table') kindOfTable(relation, context).drop(relation, context.txn);
    context.catalog.remove(relation.id);
  }
  context.catalog.remove(schema.id);
}

export async function applyOnCommit(context: StatementContext): Promise<void> {
  const schema = findSchema('pg_temp', context);
  for (const table of schema ? context.catalog.current.relationsIn(schema.id) : []) {
    if (table.object !== 'table' || !table.onCommit) continue;
    await emptyTable(table, context);
    if (table.onCommit === 'drop') context.catalog.remove(table.id);
  }
}
