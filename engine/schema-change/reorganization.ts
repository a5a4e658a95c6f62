/**
 * The work on a table's existing rows, once every writer that can still commit knows the element
 * as write-only. Those writers see to all later rows.
 */
import { columnOf, type ObjectId } from '../../catalog/schema/objects.ts';
import { required } from '../sql/parse.ts';
import type { StatementContext } from '../statements/context.ts';
import { asTable, kindOfTable } from '../statements/tables.ts';
import {
  indexFiller,
  verifyCheck,
  verifyForeignKey,
  verifyNotNull,
} from '../statements/writes/existing-rows.ts';
import { openRows } from '../statements/writes/table-writer.ts';
import { saveJob } from '../upkeep/jobs.ts';
import { holderOf, progressOf, runningChange, type SchemaChange } from './steps.ts';

/** Enters the next rows into the index, and records how far it came. Says whether more remain. */
export async function backfillBatch(
  id: ObjectId,
  batch: { readonly rows: number; readonly waitMs: number },
  context: StatementContext,
): Promise<boolean> {
  const job = await runningChange(id, context);
  const table = job && !job.error && holderOf(job.work, context);
  if (!table) return false;
  const { work } = job;
  const { storages, next: start } = progressOf(work, context);
  const scan = { table: asTable(table), fields: [], filters: [] };
  const rowsEstimated = start
    ? job.rowsEstimated
    : (await kindOfTable(table, context).describeScan?.(scan, context))?.rows;
  const index = required(table.indexes.find((each) => each.id === work.element.id));
  const fill = await indexFiller(table, index, context);
  const { rows, next } = await openRows(table, context).readBatch(start, batch.rows, batch.waitMs);
  await fill(rows);
  const rowsDone = (start ? (job.rowsDone ?? 0) : 0) + rows.length;
  const reached: SchemaChange = { ...work, rows: { storages, next, areDone: !next } };
  saveJob({ ...job, rowsDone, rowsEstimated, work: reached }, context.txn);
  return next !== undefined;
}

/**
 * Checks the rows at one snapshot, and returns the progress to record. It writes nothing, so no
 * writer can fail it. In batches it would miss a row that an update moved to an earlier key.
 */
export async function validate(id: ObjectId, context: StatementContext) {
  const job = await runningChange(id, context);
  const table = job && !job.error && holderOf(job.work, context);
  if (!table) return undefined;
  const { element } = job.work;
  const own = <Part extends { id: number }>(parts: readonly Part[]) =>
    required(parts.find((part) => part.id === element.id));
  if (element.kind === 'not null') await verifyNotNull(table, columnOf(table, element.id), context);
  else if (element.kind === 'check') await verifyCheck(table, own(table.checks), context);
  else await verifyForeignKey(table, own(table.foreignKeys), context);
  return { ...progressOf(job.work, context), areDone: true };
}

export async function recordProgress(
  id: ObjectId,
  rows: SchemaChange['rows'],
  context: StatementContext,
): Promise<void> {
  const job = await runningChange(id, context);
  if (job) saveJob({ ...job, work: { ...job.work, rows } }, context.txn);
}
