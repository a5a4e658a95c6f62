/** `sys.jobs`: the long work that is under way, and the latest that has ended. */
import { rolesOf } from '../../catalog/schema/privileges.ts';
import { actorOf } from '../../engine/environment.ts';
import { type Job, listJobs } from '../../engine/upkeep/jobs.ts';
import type { Jobs } from '../../engine/upkeep/upkeep.ts';
import { type SystemTable, view } from './declaration.ts';

/** The estimate may be too low, and only a job that is done has come all the way. */
const ALMOST = 0.99;

function progressOf({ state, progress, rowsDone = 0, rowsEstimated = 0 }: Job): number {
  if (state === 'done') return 1;
  const share = progress ?? rowsDone / Math.max(rowsEstimated, 1);
  return Math.min(Number(share.toFixed(4)), ALMOST);
}

export const jobs = (latestProgress: Jobs['progressOf']): SystemTable =>
  view(
    'jobs',
    `id:int8 kind description:text owner:name state phase:text progress:float8 rows:int8
  started finished:timestamptz error:text`,
    async (context) => {
      const actor = actorOf(context);
      const roles = rolesOf(actor);
      return (await listJobs(context.txn))
        .filter(({ owner }) => actor.role.superuser || roles.has(owner))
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
        }));
    },
  );
