/** `DROP TABLE`. */
import type { DropStmt } from 'libpg-query';
import { unsupported } from '../../../catalog/errors.ts';
import { findRelation, qualifiedName } from '../../names.ts';
import { itemsOf, namesOf, required } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { kindOfTable, requireTable } from '../tables.ts';

export function runDrop(statement: DropStmt, context: StatementContext): Completion {
  const kind = required(statement.removeType).replace('OBJECT_', '').replaceAll('_', ' ');
  if (kind !== 'TABLE') throw unsupported(`DROP ${kind}`);
  const tables = required(statement.objects)
    .map((object) => qualifiedName(namesOf(itemsOf(object))))
    .filter((name) => !statement.missing_ok || findRelation(name, context))
    .map((name) => requireTable(name, context));
  for (const table of tables) {
    for (const { id } of context.catalog.current.sequencesOf(table.id)) context.catalog.remove(id);
    context.catalog.remove(table.id);
    kindOfTable(table, context).drop(table, context.txn);
  }
  return { command: 'DROP TABLE' };
}
