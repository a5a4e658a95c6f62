/** `sys.jobs`: the long work that is under way, and the latest that has ended. */
import { isBatch, isShownTo } from '../../engine/batch/registry.ts';
import { actorOf } from '../../engine/environment.ts';
import { listJobs, mayManage, progressOf } from '../../engine/upkeep/jobs.ts';
import type { Jobs } from '../../engine/upkeep/upkeep.ts';
import { type SystemTable, view } from './declaration.ts';

export const jobs = (latestProgress: Jobs['progressOf']): SystemTable =>
  view(
    'jobs',
    `id:int8 kind description:text owner:name state phase:text progress:float8 rows:int8
  started finished:timestamptz error command:text`,
    async (context) => {
      const actor = actorOf(context);
      return (await listJobs(context.txn))
        .filter((job) => (isBatch(job) ? isShownTo(actor, job) : mayManage(actor, job)))
        .map((job) => ({
          id: BigInt(job.id),
          kind: job.kind,
          description: job.description,
          owner: actor.catalog.objects.get(job.owner)?.name,
          state: job.state,
          phase: job.phase,
          progress: progressOf({ ...job, progress: latestProgress(job.id) ?? job.progress }),
          rows: job.rowsDone === undefined ? null : BigInt(job.rowsDone),
          started: BigInt(job.started),
          finished: job.finished === undefined ? null : BigInt(job.finished),
          error: job.error?.message,
          command: isBatch(job) ? job.command : null,
        }));
    },
  );
