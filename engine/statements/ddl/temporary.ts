/** The end of temporary objects: with their transaction, with their session, or after a crash. */
import type { RelationDefinition, SchemaDefinition } from '../../../catalog/schema/objects.ts';
import { findSchema } from '../../names.ts';
import type { StatementContext } from '../context.ts';
import { downfallOf, objectPart } from './dependencies.ts';
import { removeDefinitions } from './removal.ts';
import { type CatalogContext, emptyTable } from './table-changes.ts';

/** No index or column of a table that stays can rest on these, so no rows need work. */
function removeSilently(
  objects: readonly (SchemaDefinition | RelationDefinition)[],
  context: CatalogContext,
): Promise<void> {
  return removeDefinitions(
    downfallOf(objects.map(objectPart), context.catalog.current).parts,
    context,
  );
}

/** Drops the session's schema and all that is in it. */
export async function dropTemporaryObjects(context: StatementContext): Promise<void> {
  const schema = findSchema('pg_temp', context);
  if (schema) await removeSilently([schema], context);
}

export async function applyOnCommit(context: StatementContext): Promise<void> {
  const schema = findSchema('pg_temp', context);
  if (!schema) return;
  const tables = context.catalog.current
    .relationsIn(schema.id)
    .filter((relation) => relation.object === 'table');
  for (const table of tables) {
    if (table.onCommit === 'delete rows') await emptyTable(table, context);
  }
  await removeSilently(
    tables.filter(({ onCommit }) => onCommit === 'drop'),
    context,
  );
}

/** The temporary schemas of sessions that ended with their server. A lone one calls this only as it starts. */
export async function removeLeftovers(context: StatementContext): Promise<void> {
  const leftovers: SchemaDefinition[] = [];
  for (const schema of context.catalog.current.all('schema'))
    if (schema.temporary && (await context.transactions.duties.hasEnded(schema.server)))
      leftovers.push(schema);
  await removeSilently(leftovers, context);
}
