/** Where a DDL statement leaves its transaction behind, and becomes an online schema change. */
import { setTimeout as sleep } from 'node:timers/promises';
import { sqlError } from '../../../catalog/errors.ts';
import { jobOfTableKey } from '../../../catalog/keyspace.ts';
import type { ObjectId, TableDefinition } from '../../../catalog/schema/objects.ts';
import { deserialize } from '../../../catalog/serial.ts';
import { conflict } from '../../../catalog/txn/conflicts.ts';
import { abandonable } from '../../exec/signals.ts';
import type { Element, State } from '../../schema-change/elements.ts';
import { beginChange } from '../../schema-change/steps.ts';
import type { StatementContext } from '../context.ts';
import { runAfterCommit } from '../following.ts';
import { kindOfTable, takesBulk } from '../tables.ts';

/**
 * A table takes one change at a time. A statement that is alone waits for its turn, and is then run
 * again. Any other is refused, since the change would be waiting for its transaction in turn.
 */
export async function requireSettled(table: TableDefinition, context: StatementContext) {
  const { txn, upkeep, settings, signal } = context;
  const [stored] = await txn.get([jobOfTableKey(table.id)]);
  if (!stored) return;
  const job = deserialize<ObjectId>(stored);
  if (!context.afterCommit) {
    throw sqlError('objectInUse', `table "${table.name}" is being changed by job ${job}`, {
      hint: `Wait until sys.jobs shows that it has ended, or CALL cancel_job(${job}).`,
    });
  }
  txn.rollback();
  const waits = [upkeep.jobs.run(job).then(() => true)];
  if (settings.lock_timeout > 0) waits.push(sleep(settings.lock_timeout, false, { ref: false }));
  if (await abandonable(Promise.race(waits), signal))
    throw conflict('The table was being changed by another statement.');
  throw sqlError('lockNotAvailable', 'canceling statement due to lock timeout');
}

/**
 * Starts to bring the element to a state online, if the statement and the table allow, and says
 * whether they do. `table` holds the element's definition, even if the catalog does not yet.
 */
export async function changeOnline(
  table: TableDefinition,
  element: Element,
  to: State,
  context: StatementContext,
): Promise<boolean> {
  const { afterCommit, catalog } = context;
  const { temporary } = catalog.current.get('schema', table.schema);
  if (!afterCommit || temporary || takesBulk(table, context)) return false;
  const key = table.foreignKeys.find(({ id }) => id === element.id);
  if (key) await requireSettled(catalog.current.get('table', key.parent), context);
  const { id } = await beginChange(kindOfTable(table, context).define(table), element, to, context);
  runAfterCommit(id, context);
  return true;
}
