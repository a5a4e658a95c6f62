/** `CALL verify` for one table: what its kind stores, and then its public constraints. */
import { SqlError, sqlError } from '../../catalog/errors.ts';
import { type TableDefinition, visibleColumns } from '../../catalog/schema/objects.ts';
import type { Indexer } from '../table-kind.ts';
import type { StatementContext } from '../statements/context.ts';
import { kindOfTable, takesBulk } from '../statements/tables.ts';
import {
  verifyCheck,
  verifyForeignKey,
  verifyNotNull,
} from '../statements/writes/existing-rows.ts';
import { TableWriter } from '../statements/writes/table-writer.ts';

/** The class of SQLSTATEs for rows that break a constraint. */
const INTEGRITY = '23';

/** Clauses 2 and 6 of Definition 4 in Rae et al. A complete unique index proves its constraint. */
async function verifyConstraints(table: TableDefinition, context: StatementContext) {
  for (const column of visibleColumns(table))
    if (column.notNull && !table.rowKey.includes(column.id))
      await verifyNotNull(table, column, context);
  for (const check of table.checks) if (!check.notValid) await verifyCheck(table, check, context);
  for (const key of table.foreignKeys)
    if (!key.notValid) await verifyForeignKey(table, key, context);
}

export async function verifyTable(table: TableDefinition, context: StatementContext) {
  let writer: TableWriter | undefined;
  const withKeys: Indexer = async (rows) =>
    (writer ??= await TableWriter.open(table, context)).index(rows);
  await kindOfTable(table, context).verify?.(table, context, withKeys);
  if (takesBulk(table, context)) return;
  await verifyConstraints(table, context).catch((error: unknown) => {
    if (!(error instanceof SqlError && error.code.startsWith(INTEGRITY))) throw error;
    const { message, detail } = error;
    throw sqlError('dataCorrupted', `table "${table.name}" is damaged: ${message}`, { detail });
  });
}
