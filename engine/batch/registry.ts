/**
 * The registry of batch jobs (F1 Query §4.2), which is all that is known of them. Servers and the
 * queue hold only hints. This is part of the format on disk.
 */
import { type ErrorFields, SqlError, sqlError } from '../../catalog/errors.ts';
import { jobKey, jobPartKey } from '../../catalog/keyspace.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { Actor } from '../../catalog/schema/privileges.ts';
import { deserialize, serialize } from '../../catalog/serial.ts';
import { type Key, prefixRange } from '../../catalog/store/key-value.ts';
import { removePin, savePin } from '../../catalog/txn/pins.ts';
import { systemClock } from '../../catalog/txn/timestamps.ts';
import type { Timestamp, Transaction } from '../../catalog/txn/transaction.ts';
import type { ConnectorContext } from '../connector.ts';
import { actorOf } from '../environment.ts';
import type { FragmentOutput } from '../exec/stage.ts';
import type { Fragment } from '../plan/fragments.ts';
import { type Job, mayManage, readJob, saveJob } from '../upkeep/jobs.ts';
import type { JobRequest } from '../upkeep/upkeep.ts';
import type { StagedRows } from './staged.ts';

const REQUEST = 'request';
const RESULT = 'result';
const STAGE = 'stage';

export interface BatchJob extends Job {
  readonly kind: 'batch';
  readonly snapshot: Timestamp;
  /** How often it has been started, and how many of those starts a shutdown ended. */
  readonly attempts: number;
  readonly excused: number;
  /** After a passing failure, when it may be started again. */
  readonly notBefore?: Timestamp;
  /** Of the latest attempt. Among those that are `done` are the `reused`, which an earlier one left. */
  readonly stages: { readonly done: number; readonly reused: number; readonly expected: number };
  /** How long it is remembered once it has ended. */
  readonly retentionMs: number;
  /** The zone in which its result is shown. */
  readonly timezone: string;
  /** What kind of statement it ran, once it is done. */
  readonly command?: string;
}

/** What an `INSERT` wrote to at the job's snapshot, and must still write to when it commits. */
export interface Destination {
  readonly table: ObjectId;
  readonly columns: readonly { readonly id: number; readonly name: string }[];
  /** Its query has an `ORDER BY`, in which a sequence must number the rows. */
  readonly isSorted: boolean;
}

export interface JobResult extends StagedRows {
  readonly destination?: Destination;
}

/** A fragment, and the outputs that it reads by their fragments' ids. */
export interface StageOrder {
  readonly fragment: Fragment;
  readonly inputs: readonly (readonly [number, FragmentOutput])[];
  /** No number in the plan is higher. */
  readonly lastId: number;
}

/** One with neither an output nor an error is waiting for a server. An output is never replaced. */
export interface StageRecord {
  readonly id: string;
  /** Any stage with this key may stand in for it. */
  readonly key: string;
  /** For one that is waiting. */
  readonly order?: StageOrder;
  /** Of the server that planned it. No other understands its plan, or is sure to hash alike. */
  readonly release?: string;
  readonly starts?: number;
  readonly output?: FragmentOutput;
  readonly error?: ErrorFields;
  /** The error's code does not say so. */
  readonly isWorkerLost?: boolean;
}

async function read<T>(key: Key, txn: Transaction): Promise<T | undefined> {
  const [stored] = await txn.get([key]);
  return stored && deserialize<T>(stored);
}

export function isBatch(job: Job | undefined): job is BatchJob {
  return job?.kind === 'batch';
}

/** Infinite, until it has ended. */
export function expiryOf({ finished = Infinity, retentionMs }: BatchJob): Timestamp {
  return finished + retentionMs * 1000;
}

/** Nothing, once it has ended. A transaction that writes after this loses to the job's end. */
export async function unfinishedJob(id: ObjectId, txn: Transaction) {
  const job = await readJob(id, txn);
  return isBatch(job) && job.finished === undefined ? job : undefined;
}

/** Another's job is as good as absent, and so is one that has expired. */
export function isShownTo(actor: Actor, job: BatchJob): boolean {
  return mayManage(actor, job) && expiryOf(job) > systemClock();
}

export function noSuchJob(id: ObjectId | string): SqlError {
  return sqlError('undefinedObject', `job ${id} does not exist`);
}

export async function requireJob(id: ObjectId, context: ConnectorContext): Promise<BatchJob> {
  const job = await readJob(id, context.txn);
  if (isBatch(job) && isShownTo(actorOf(context), job)) return job;
  throw noSuchJob(id);
}

/** A job that failed or was cancelled gives its own error. */
export function requireDone(job: BatchJob): BatchJob {
  if (job.state === 'done') return job;
  if (job.error) throw new SqlError({ ...job.error, position: undefined });
  throw sqlError('objectNotInPrerequisiteState', `job ${job.id} is still ${job.state}`);
}

export function registerJob(job: BatchJob, request: JobRequest, txn: Transaction): void {
  saveJob(job, txn);
  txn.put(jobPartKey(job.id, REQUEST), serialize(request));
  savePin({ holder: job.id, snapshot: job.snapshot }, txn);
}

export function readRequest(job: ObjectId, txn: Transaction) {
  return read<JobRequest>(jobPartKey(job, REQUEST), txn);
}

export function readResult(job: ObjectId, txn: Transaction) {
  return read<JobResult>(jobPartKey(job, RESULT), txn);
}

export function saveResult(job: ObjectId, result: JobResult, txn: Transaction): void {
  txn.put(jobPartKey(job, RESULT), serialize(result));
}

export function readStage(job: ObjectId, id: string, txn: Transaction) {
  return read<StageRecord>(jobPartKey(job, STAGE, id), txn);
}

export function saveStage(job: ObjectId, stage: StageRecord, txn: Transaction): void {
  txn.put(jobPartKey(job, STAGE, stage.id), serialize(stage));
}

export async function listStages(job: ObjectId, txn: Transaction): Promise<StageRecord[]> {
  const stages: StageRecord[] = [];
  for await (const page of txn.scan(prefixRange(jobPartKey(job, STAGE))))
    for (const { value } of page) stages.push(deserialize<StageRecord>(value));
  return stages;
}

/** Forgets all that the job has computed. */
export async function forgetWork(job: ObjectId, txn: Transaction): Promise<void> {
  for (const { id } of await listStages(job, txn)) txn.delete(jobPartKey(job, STAGE, id));
  txn.delete(jobPartKey(job, RESULT));
}

type Ending =
  | { readonly state: 'done'; readonly command: string; readonly rowsDone: number }
  | { readonly state: 'failed' | 'cancelled'; readonly error: ErrorFields };

/** Lets go of all but the job's record, and the `result` that is to be fetched. */
export async function finishJob(job: BatchJob, end: Ending, txn: Transaction, result?: JobResult) {
  await forgetWork(job.id, txn);
  if (result) saveResult(job.id, result, txn);
  txn.delete(jobPartKey(job.id, REQUEST));
  removePin(job.id, txn);
  const { stages: counts } = job;
  const stages = end.state === 'done' ? { ...counts, expected: counts.done } : counts;
  const ended: BatchJob = { ...job, ...end, stages, phase: undefined, finished: systemClock() };
  saveJob(ended, txn);
}

export function forgetJob(id: ObjectId, txn: Transaction): void {
  txn.delete(jobKey(id));
  txn.delete(jobPartKey(id, RESULT));
}
