/** `DROP TABLE`. */
import type { DropStmt } from 'libpg-query';
import { unsupported } from '../../catalog/errors.ts';
import { dropTable, type TableDefinition } from '../../catalog/tables.ts';
import { itemsOf, namesOf, required } from '../sql/parse.ts';
import type { Completion, StatementContext } from './context.ts';
import { kindOfTable, lookUpTable, qualifiedName, requireTable } from './tables.ts';

export async function runDrop(statement: DropStmt, context: StatementContext): Promise<Completion> {
  const kind = required(statement.removeType).replace('OBJECT_', '').replaceAll('_', ' ');
  if (kind !== 'TABLE') throw unsupported(`DROP ${kind}`);
  const tables: TableDefinition[] = [];
  for (const object of required(statement.objects)) {
    const name = qualifiedName(namesOf(itemsOf(object)));
    const table = await (statement.missing_ok ? lookUpTable : requireTable)(name, context);
    if (table) tables.push(table);
  }
  for (const table of tables) {
    dropTable(context.txn, table);
    kindOfTable(table, context).drop(table, context.txn);
  }
  return { command: 'DROP TABLE' };
}
