/** The durable records of long work, which `sys.jobs` shows. This is part of the format on disk. */
import type { ErrorFields } from '../../catalog/errors.ts';
import { jobKey, JOBS_PREFIX } from '../../catalog/keyspace.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import { deserialize, serialize } from '../../catalog/serial.ts';
import { prefixRange } from '../../catalog/store/key-value.ts';
import { systemClock } from '../../catalog/txn/timestamps.ts';
import type { Timestamp, Transaction } from '../../catalog/txn/transaction.ts';

/** How many of the jobs that have ended are remembered. */
const MAX_ENDED = 100;

export interface Job<Work = unknown> {
  readonly id: ObjectId;
  readonly kind: 'schema change' | 'optimize';
  readonly description: string;
  /** The role that started it. */
  readonly owner: ObjectId;
  readonly state: 'running' | 'done' | 'failed' | 'cancelled';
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

export async function readJob<Work>(id: ObjectId, txn: Transaction) {
  const [stored] = await txn.get([jobKey(id)]);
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
  state: Exclude<Job['state'], 'running'>,
  txn: Transaction,
): Promise<void> {
  const ended = (await listJobs(txn)).filter(({ finished }) => finished !== undefined);
  ended.sort((a, b) => (b.finished ?? 0) - (a.finished ?? 0));
  for (const { id } of ended.slice(MAX_ENDED - 1)) txn.delete(jobKey(id));
  saveJob({ ...job, state, phase: undefined, work: undefined, finished: systemClock() }, txn);
}
