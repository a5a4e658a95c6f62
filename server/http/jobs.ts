/** What the `/v1/jobs` routes do: submit a batch job, describe it, fetch its result and cancel it. */
import { sqlError } from '../../catalog/errors.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import { TIMESTAMPTZ } from '../../catalog/types.ts';
import { jsonFormatter } from '../../catalog/values/format.ts';
import {
  type BatchJob,
  expiryOf,
  isBatch,
  isShownTo,
  noSuchJob,
  readResult,
  requireDone,
} from '../../engine/batch/registry.ts';
import { JOB_RESULT } from '../../engine/batch/staged.ts';
import { sessionFor } from '../../engine/batch/standing.ts';
import type { Engine } from '../../engine/coordinator.ts';
import { actorOf } from '../../engine/environment.ts';
import { type Request, type Response, runRequest } from '../../engine/session/request.ts';
import { DEFAULT_SETTINGS } from '../../engine/settings.ts';
import type { StatementContext } from '../../engine/statements/context.ts';
import { listJobs, progressOf, readJob } from '../../engine/upkeep/jobs.ts';
import { Refusal } from './errors.ts';

const timestampJson = jsonFormatter(TIMESTAMPTZ, { timezone: 'UTC' });

/** Who asks. */
export interface Caller {
  readonly engine: Engine;
  readonly user: ObjectId;
  readonly signal: AbortSignal;
}

function asCaller<T>(caller: Caller, work: (context: StatementContext) => Promise<T>) {
  return sessionFor(caller.engine, caller.user).transact(work, caller.signal);
}

function timeOf(timestamp = Infinity): unknown {
  return timestamp === Infinity ? undefined : JSON.parse(timestampJson(BigInt(timestamp)));
}

function statusOf(job: BatchJob, { catalog }: StatementContext) {
  const { id, state, phase, description, stages, attempts, command, rowsDone, error } = job;
  return {
    id,
    state,
    phase,
    progress: progressOf(job),
    sql: description,
    owner: catalog.current.objects.get(job.owner)?.name,
    snapshot: timeOf(job.snapshot),
    submitted: timeOf(job.started),
    finished: timeOf(job.finished),
    expires: timeOf(expiryOf(job)),
    attempts,
    stages,
    command,
    rowCount: rowsDone,
    error,
  };
}

async function findJob(id: string, context: StatementContext): Promise<BatchJob> {
  const job = /^\d+$/.test(id) ? await readJob(Number(id), context.txn) : undefined;
  if (isBatch(job) && isShownTo(actorOf(context), job)) return job;
  throw new Refusal(404, noSuchJob(id));
}

export function describeJob(id: string, caller: Caller) {
  return asCaller(caller, async (context) => statusOf(await findJob(id, context), context));
}

/** Newest first. */
export function describeJobs(caller: Caller) {
  return asCaller(caller, async (context) => {
    const all = (await listJobs(context.txn)).filter(isBatch).reverse();
    const own = all.filter((job) => isShownTo(actorOf(context), job));
    return { jobs: own.map((job) => statusOf(job, context)) };
  });
}

export async function cancelJob(id: string, caller: Caller) {
  const job = await describeJob(id, caller);
  const reason = sqlError('queryCanceled', 'canceling job due to user request');
  const isCancelled = await caller.engine.upkeep.jobs.cancel(job.id, reason);
  const status = await describeJob(id, caller);
  if (isCancelled || status.state === 'cancelled') return status;
  const error = sqlError('objectNotInPrerequisiteState', `job ${id} can no longer be cancelled`);
  throw new Refusal(409, error);
}

/** Answers as `/v1/query` would have answered the job's statement. */
export async function fetchResult(
  id: string,
  output: Request['output'],
  caller: Caller,
): Promise<Response> {
  const { job, result } = await asCaller(caller, async (context) => {
    const job = await findJob(id, context);
    return { job, result: await readResult(job.id, context.txn) };
  });
  if (job.finished === undefined) {
    const error = sqlError('objectNotInPrerequisiteState', `job ${id} is still ${job.state}`);
    throw new Refusal(409, error);
  }
  const { command = '', rowsDone: rowCount, timezone, snapshot } = requireDone(job);
  const { engine, user, signal } = caller;
  const sql = result ? `SELECT * FROM ${JOB_RESULT}(${job.id})` : '';
  const settings = { ...DEFAULT_SETTINGS, timezone };
  const read = await runRequest(engine, { sql, parameters: [], settings, user, output, signal });
  return { ...read, command, rowCount, timestamp: result ? snapshot : read.timestamp };
}
