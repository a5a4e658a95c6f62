/** Puts rows into a table. Every statement that adds rows ends here. */
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import type { RowSource } from '../../connector.ts';
import type { StatementContext } from '../context.ts';
import { kindOfTable } from '../tables.ts';

/** The rows come from a plan made by `storedRows`. Returns how many there were. */
export function insertRows(
  table: TableDefinition,
  rows: RowSource,
  context: StatementContext,
): Promise<number> {
  return kindOfTable(table, context).insert(table, rows, context);
}
