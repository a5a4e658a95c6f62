/** How a statement waits for the job that it has started. */
import { setTimeout as sleep } from 'node:timers/promises';
import { SqlError, sqlError, toSqlError } from '../../catalog/errors.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import { abandonable } from '../exec/signals.ts';
import { type Job, readJob } from '../upkeep/jobs.ts';
import type { StatementContext } from './context.ts';

/** A cancelled statement waits this long for its work to be undone, which then goes on alone. */
const UNDO_MS = 1000;

/** A server that stops takes the job up again. Any other end of the statement cancels it. */
async function follow(id: ObjectId, context: StatementContext) {
  const { upkeep, transactions, signal } = context;
  const run = upkeep.jobs.run(id);
  try {
    await abandonable(run, signal);
  } catch (thrown) {
    const error = toSqlError(thrown);
    if (error.is('adminShutdown')) throw error;
    const reason = signal.aborted ? sqlError('queryCanceled', error.message) : error;
    if (await upkeep.jobs.cancel(id, reason)) {
      await Promise.race([run, sleep(UNDO_MS, undefined, { ref: false })]);
      throw error;
    }
    await run;
  }
  const txn = transactions.begin();
  const job = await readJob(id, txn).finally(() => txn.rollback());
  if (job?.error) throw new SqlError(job.error);
  return { job, timestamp: txn.snapshot };
}

/** For a job that the statement's transaction has saved. `report` returns rows, and counts them. */
export function runAfterCommit(
  id: ObjectId,
  context: StatementContext,
  report?: (job: Job) => Promise<number>,
): void {
  context.txn.onEnd((isCommitted) => void (isCommitted && context.upkeep.jobs.run(id)));
  context.afterCommit?.(async () => {
    const { job, timestamp } = await follow(id, context);
    return { timestamp, rowCount: job && (await report?.(job)) };
  });
}
