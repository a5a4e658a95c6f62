/** Puts rows into a table, for `COPY`, `CREATE TABLE AS` and a plain `INSERT`. */
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import { rowsOfBatch } from '../../../catalog/values/value.ts';
import type { Row, RowSource } from '../../connector.ts';
import type { AppendMode } from '../../table-kind.ts';
import { KnownRows } from '../../exec/known-rows.ts';
import type { StatementContext } from '../context.ts';
import { kindOfTable } from '../tables.ts';
import { Changes } from './changes.ts';

/** For a table whose kind takes rows in bulk. */
export async function appendRows(
  table: TableDefinition,
  rows: RowSource,
  context: StatementContext,
  mode?: AppendMode,
): Promise<number> {
  const { writes } = kindOfTable(table, context);
  if (!('append' in writes)) throw new Error(`a ${table.kind} table takes no rows in bulk`);
  const count = await writes.append(table, rows, context, mode);
  context.upkeep.noteWritten(table.id, context.txn, count);
  return count;
}

/**
 * The rows come from a plan made by `storedRows`. Returns how many there were. `onStored` is shown
 * them with all of the table's columns.
 */
export async function insertRows(
  table: TableDefinition,
  source: RowSource,
  context: StatementContext,
  onStored?: (rows: readonly Row[]) => Promise<void>,
): Promise<number> {
  const { writes } = kindOfTable(table, context);
  if ('append' in writes) {
    if (!onStored) return appendRows(table, source, context);
    const batches: Row[][] = [];
    await source.forEachBatch((batch) => {
      const rows = rowsOfBatch(batch);
      batches.push(rows);
      return onStored(rows);
    });
    return appendRows(table, new KnownRows(source.fields, batches.flat(), context), context);
  }
  const changes = new Changes(context);
  const writer = await changes.writerOf(table);
  const count = await source.forEachBatch(async (batch) => {
    const rows = await changes.insert(writer, rowsOfBatch(batch));
    await onStored?.(rows);
  });
  await changes.finish();
  return count;
}
