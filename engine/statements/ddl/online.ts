/** Where a DDL statement leaves its transaction behind, and becomes an online schema change. */
import { setTimeout as sleep } from 'node:timers/promises';
import { SqlError, sqlError, toSqlError } from '../../../catalog/errors.ts';
import { jobOfTableKey } from '../../../catalog/keyspace.ts';
import type { ObjectId, TableDefinition } from '../../../catalog/schema/objects.ts';
import { deserialize } from '../../../catalog/serial.ts';
import { conflict } from '../../../catalog/txn/conflicts.ts';
import type { Timestamp } from '../../../catalog/txn/transaction.ts';
import { abandonable } from '../../exec/signals.ts';
import type { Element, State } from '../../schema-change/elements.ts';
import { beginChange } from '../../schema-change/steps.ts';
import { readJob } from '../../upkeep/jobs.ts';
import type { StatementContext } from '../context.ts';
import { kindOfTable, takesBulk } from '../tables.ts';

/** A cancelled statement waits this long for its change to be undone, which then goes on alone. */
const UNDO_MS = 1000;

function after(ms: number): Promise<void> {
  return sleep(ms, undefined, { ref: false });
}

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
  if (settings.lock_timeout > 0) waits.push(after(settings.lock_timeout).then(() => false));
  if (await abandonable(Promise.race(waits), signal))
    throw conflict('The table was being changed by another statement.');
  throw sqlError('lockNotAvailable', 'canceling statement due to lock timeout');
}

/** A server that stops takes the job up again. Any other end of the statement cancels it. */
async function follow(id: ObjectId, context: StatementContext): Promise<Timestamp> {
  const { upkeep, transactions, signal } = context;
  const run = upkeep.jobs.run(id);
  try {
    await abandonable(run, signal);
  } catch (thrown) {
    const error = toSqlError(thrown);
    if (error.is('adminShutdown')) throw error;
    const reason = signal.aborted ? sqlError('queryCanceled', error.message) : error;
    if (await upkeep.jobs.cancel(id, reason)) {
      await Promise.race([run, after(UNDO_MS)]);
      throw error;
    }
    await run;
  }
  const txn = transactions.begin();
  const job = await readJob(id, txn).finally(() => txn.rollback());
  if (job?.error) throw new SqlError(job.error);
  return txn.snapshot;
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
  const { afterCommit, catalog, txn, upkeep } = context;
  const { temporary } = catalog.current.get('schema', table.schema);
  if (!afterCommit || temporary || takesBulk(table, context)) return false;
  const key = table.foreignKeys.find(({ id }) => id === element.id);
  if (key) await requireSettled(catalog.current.get('table', key.parent), context);
  const { id } = await beginChange(kindOfTable(table, context).define(table), element, to, context);
  txn.onEnd((isCommitted) => void (isCommitted && upkeep.jobs.run(id)));
  afterCommit(() => follow(id, context));
  return true;
}
