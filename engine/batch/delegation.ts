/**
 * In a cluster, how a stage is run by whichever server is free. Its order is put in the registry, the
 * queue carries a pointer to that, and the outcome comes back through the registry.
 */
import { SqlError, sqlError, toSqlError } from '../../catalog/errors.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { Transaction } from '../../catalog/txn/transaction.ts';
import type { Engine } from '../coordinator.ts';
import { WorkerLost } from '../exec/runner.ts';
import type { FragmentOutput } from '../exec/stage.ts';
import type { Errand } from './queue.ts';
import { type BatchJob, readStage, saveStage, type StageRecord } from './registry.ts';
import { runStage } from './stages.ts';
import { Standing, whileUnfinished } from './standing.ts';

export interface Delegation {
  /** Has the errand sent, unless that was done lately. */
  offer(errand: Errand): Promise<void>;
  /** Resolves when it is worth looking at the registry again. */
  pause(signal: AbortSignal): Promise<void>;
}

export function jobHasEnded(): SqlError {
  return sqlError('queryCanceled', 'the job has ended');
}

/** It goes on offering the stage, so one whose server has died is taken up by another. */
export async function delegate(
  engine: Engine,
  job: ObjectId,
  wanted: StageRecord,
  delegation: Delegation,
  signal: AbortSignal,
): Promise<FragmentOutput> {
  const look = async (_: BatchJob, txn: Transaction) => {
    const stage = await readStage(job, wanted.id, txn);
    if (!stage) saveStage(job, wanted, txn);
    return stage ?? wanted;
  };
  for (;;) {
    const stage = await whileUnfinished(engine, job, look, signal);
    if (!stage) throw jobHasEnded();
    if (stage.output) return stage.output;
    if (stage.isWorkerLost) throw new WorkerLost(stage.error?.message);
    if (stage.error) throw new SqlError(stage.error);
    // A fault of the queue is only a lost message.
    await delegation.offer({ job, stage: wanted.id }).catch(() => undefined);
    await delegation.pause(signal);
  }
}

/** Runs a stage that has been offered, if it is still waiting and this release has planned it. */
export async function serveStage(
  { engine, release }: { readonly engine: Engine; readonly release: string },
  job: ObjectId,
  id: string,
  signal: AbortSignal,
) {
  const ifWaiting = <T>(change: (stage: StageRecord, own: BatchJob, txn: Transaction) => T) =>
    whileUnfinished(engine, job, async (own, txn) => {
      const stage = await readStage(job, id, txn);
      return stage?.order && stage.release === release ? change(stage, own, txn) : undefined;
    });
  const begun = await ifWaiting(async (stage, own, txn) => {
    const starts = (stage.starts ?? 0) + 1;
    saveStage(job, { ...stage, starts }, txn);
    return { order: stage.order, starts, standing: await Standing.of(engine, own, txn) };
  });
  if (!begun?.order) return;
  const { order, starts, standing } = begun;
  let outcome: Partial<StageRecord>;
  try {
    if (starts > standing.settings.job_attempts) {
      throw sqlError('programLimitExceeded', 'a stage of the job has used up its attempts', {
        detail: 'Each server that ran it stopped, and the job may be the cause.',
      });
    }
    outcome = { output: await standing.atSnapshot((own) => runStage(job, order, own), signal) };
  } catch (thrown) {
    outcome = signal.aborted
      ? { order, release, starts: starts - 1 }
      : { error: toSqlError(thrown).toJSON(), isWorkerLost: thrown instanceof WorkerLost };
  }
  await ifWaiting(({ key }, _, txn) => saveStage(job, { id, key, ...outcome }, txn));
}
