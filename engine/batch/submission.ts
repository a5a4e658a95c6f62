/** Takes a statement in as a job: checks it, and records it with the snapshot that it will read. */
import { sqlError } from '../../catalog/errors.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import { listPins } from '../../catalog/txn/pins.ts';
import { systemClock } from '../../catalog/txn/timestamps.ts';
import type { Engine } from '../coordinator.ts';
import { readTimestampOf } from '../session/past.ts';
import { mayHoldPassword } from '../sql/secrets.ts';
import type { StatementContext } from '../statements/context.ts';
import type { JobRequest } from '../upkeep/upkeep.ts';
import { type BatchJob, registerJob } from './registry.ts';
import { sessionFor } from './standing.ts';
import { checkJob, parseJob } from './statement.ts';

const MAX_UNFINISHED = 1000;
const MAX_DESCRIPTION = 1000;

function describe(sql: string): string {
  if (mayHoldPassword(sql)) return '(not shown, since it may hold a password)';
  const text = sql.trim();
  return text.length > MAX_DESCRIPTION ? `${text.slice(0, MAX_DESCRIPTION).toWellFormed()}…` : text;
}

export async function submitJob(
  engine: Engine,
  request: JobRequest,
  owner: ObjectId,
  signal: AbortSignal,
): Promise<ObjectId> {
  const { transactions } = engine;
  const { sql, parameters, settings } = request;
  const statement = await parseJob(sql, settings);
  const past = readTimestampOf(settings);
  if (settings.causal_token) transactions.causality?.observe(settings.causal_token);
  // It stays open until the pin has taken its place.
  const reader = past === undefined ? transactions.begin() : await transactions.beginAt(past);
  const register = async ({ catalog, txn }: StatementContext) => {
    if ((await listPins(txn)).length >= MAX_UNFINISHED)
      throw sqlError('insufficientResources', `${MAX_UNFINISHED} jobs are unfinished already`);
    const job: BatchJob = {
      id: await catalog.newId(),
      kind: 'batch',
      description: describe(sql),
      owner,
      state: 'queued',
      started: systemClock(),
      snapshot: reader.snapshot,
      attempts: 0,
      excused: 0,
      stages: { done: 0, reused: 0, expected: 0 },
      retentionMs: settings.job_retention,
      timezone: settings.timezone,
    };
    registerJob(job, { sql, parameters, settings }, txn);
    return job.id;
  };
  try {
    const session = sessionFor(engine, owner, settings);
    const check = (context: StatementContext) => checkJob(statement, { ...context, parameters });
    await session.recall(reader, check, signal);
    return await session.transact(register, signal);
  } finally {
    reader.rollback();
  }
}
