/** `VACUUM`, which does the merging that is due, and `ANALYZE`, which has no statistics to gather. */
import type { VacuumRelation, VacuumStmt } from 'libpg-query';
import { sqlState } from '../../../catalog/errors.ts';
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import { owns } from '../../../catalog/schema/privileges.ts';
import { actorOf } from '../../environment.ts';
import { findSchema, requireRelation } from '../../names.ts';
import { expect, namesOf } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { kindOfTable } from '../tables.ts';
import { requireColumn } from './lookup.ts';

function namedTable({ relation, va_cols }: VacuumRelation, context: StatementContext) {
  const found = requireRelation({ ...relation, location: undefined }, context);
  if (found.object === 'table' && owns(actorOf(context), found)) {
    for (const name of namesOf(va_cols)) requireColumn(found, name);
    return found;
  }
  if (found.object === 'system table') return [];
  const reason = found.object === 'table' ? 'only its owner may do this' : 'it is not a table';
  const message = `skipping "${relation?.relname}": ${reason}`;
  context.session.notify({ severity: 'WARNING', code: sqlState('warning'), message });
  return [];
}

function ownTables(context: StatementContext): TableDefinition[] {
  const actor = actorOf(context);
  const isVisible = (schema: number) =>
    findSchema(actor.catalog.get('schema', schema).name, context);
  return actor.catalog
    .all('table')
    .filter((table) => owns(actor, table) && isVisible(table.schema));
}

export async function runVacuum(
  statement: VacuumStmt,
  context: StatementContext,
): Promise<Completion> {
  const tables =
    statement.rels?.flatMap((node) => namedTable(expect(node, 'VacuumRelation'), context)) ??
    ownTables(context);
  if (!statement.is_vacuumcmd) return { command: 'ANALYZE' };
  for (const table of tables) {
    const kind = kindOfTable(table, context);
    if (!kind.compact) continue;
    context.catalog.use(table.id);
    await kind.compact(table, context);
  }
  return { command: 'VACUUM' };
}
