/** The durable records of long work, which `sys.jobs` shows. This is part of the format on disk. */
import type { ErrorFields } from '../../catalog/errors.ts';
import { jobKey, JOBS_PREFIX } from '../../catalog/keyspace.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import { type Actor, rolesOf } from '../../catalog/schema/privileges.ts';
import { deserialize, serialize } from '../../catalog/serial.ts';
import { prefixRange } from '../../catalog/store/key-value.ts';
import { systemClock } from '../../catalog/txn/timestamps.ts';
import type { Timestamp, Transaction } from '../../catalog/txn/transaction.ts';

/** How many of the jobs that have ended are remembered. Batch jobs go by their age instead. */
const MAX_ENDED = 100;

const MAX_ID = 2 ** 31 - 1;

/** The estimate may be too low, and only a job that is done has come all the way. */
const ALMOST = 0.99;

export interface Job<Work = unknown> {
  readonly id: ObjectId;
  readonly kind: 'schema change' | 'optimize' | 'batch';
  readonly description: string;
  /** The role that started it. */
  readonly owner: ObjectId;
  readonly state: 'queued' | 'running' | 'done' | 'failed' | 'cancelled';
  /** What it is doing, while it runs. */
  readonly phase?: string;
  readonly rowsDone?: number;
  readonly rowsEstimated?: number;
  /** From 0 to 1, for a job that does not count rows. */
  readonly progress?: number;
  readonly started: Timestamp;
  readonly finished?: Timestamp;
  /** Why it failed. One that has an error and still runs is undoing its work. */
  readonly error?: ErrorFields;
  /** What its kind needs to carry on, until it has ended. */
  readonly work?: Work;
  /** What it has to tell the statement that started it. */
  readonly result?: unknown;
}

export function progressOf({ state, progress, rowsDone = 0, rowsEstimated = 0 }: Job): number {
  if (state === 'done') return 1;
  const share = progress ?? rowsDone / Math.max(rowsEstimated, 1);
  return Math.min(Number(share.toFixed(4)), ALMOST);
}

/** Whether the actor may see the job, and cancel it. */
export function mayManage(actor: Actor, { owner }: Job): boolean {
  return actor.role.superuser || rolesOf(actor).has(owner);
}

export async function readJob<Work>(id: ObjectId, txn: Transaction) {
  const [stored] = id <= MAX_ID ? await txn.get([jobKey(id)]) : [];
  return stored && deserialize<Job<Work>>(stored);
}

export function saveJob(job: Job, txn: Transaction): void {
  txn.put(jobKey(job.id), serialize(job));
}

/** Oldest first. Their progress does not fail the reader's commit. */
export async function listJobs(txn: Transaction): Promise<Job[]> {
  const jobs: Job[] = [];
  for await (const page of txn.scan(prefixRange(JOBS_PREFIX), { untracked: true }))
    for (const { value } of page) jobs.push(deserialize<Job>(value));
  return jobs;
}

export async function endJob(
  job: Job,
  state: Exclude<Job['state'], 'queued' | 'running'>,
  txn: Transaction,
): Promise<void> {
  const ended = (await listJobs(txn)).filter(
    ({ kind, finished }) => kind !== 'batch' && finished !== undefined,
  );
  ended.sort((a, b) => (b.finished ?? 0) - (a.finished ?? 0));
  for (const { id } of ended.slice(MAX_ENDED - 1)) txn.delete(jobKey(id));
  saveJob({ ...job, state, phase: undefined, work: undefined, finished: systemClock() }, txn);
}
