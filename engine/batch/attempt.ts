/**
 * One attempt at a job: from whatever the registry holds to the job's end. Each change first reads
 * that the job is unfinished, so two attempts at once waste work and do no harm.
 */
import { type SqlError, sqlError, toSqlError } from '../../catalog/errors.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import { systemClock } from '../../catalog/txn/timestamps.ts';
import type { Transaction } from '../../catalog/txn/transaction.ts';
import type { Engine } from '../coordinator.ts';
import { WorkerLost } from '../exec/runner.ts';
import { withChildSignal } from '../exec/signals.ts';
import type { StatementContext } from '../statements/context.ts';
import { saveJob } from '../upkeep/jobs.ts';
import { isNewDamage } from '../upkeep/mending.ts';
import { delegate, type Delegation, jobHasEnded } from './delegation.ts';
import {
  type BatchJob,
  finishJob,
  forgetWork,
  type JobResult,
  listStages,
  readResult,
  saveResult,
  saveStage,
  unfinishedJob,
} from './registry.ts';
import { type Foreman, runInStages, runStage } from './stages.ts';
import { Standing, whileUnfinished } from './standing.ts';
import { bindQuery, type JobStatement, parseJob, writeRows } from './statement.ts';

const FIRST_PAUSE_MS = 500;
const MAX_PAUSE_MS = 60_000;

/** Lost connections and races, a busy or stopping server, and faults of a disk or a store. */
const PASSING = /^(08|40|53000|53300|57P|58030|XX001)/;

export interface Surroundings {
  readonly engine: Engine;
  readonly release: string;
  /** In a cluster: how a stage reaches whichever server is free. */
  readonly delegation?: Delegation;
}

function triesOf({ attempts, excused }: BatchJob): number {
  return attempts - excused;
}

class Attempt {
  #reported = Promise.resolve();

  constructor(
    private readonly id: ObjectId,
    private readonly standing: Standing,
    private readonly surroundings: Surroundings,
    private readonly signal: AbortSignal,
  ) {}

  /** A segment that is restored from a replica costs neither an attempt nor the finished stages. */
  async run(): Promise<void> {
    const { upkeep } = this.surroundings.engine;
    for (const met: SqlError[] = []; ;) {
      try {
        return await this.#resume();
      } catch (error) {
        if (!isNewDamage(error, met) || (await upkeep.mend(error, this.signal)) !== 'restored')
          throw error;
        met.push(error);
      }
    }
  }

  async #resume(): Promise<void> {
    const { id, standing, signal } = this;
    const statement = await parseJob(standing.request.sql, standing.request.settings);
    const result =
      (await this.#change((_, txn) => readResult(id, txn))) ??
      (await standing.atSnapshot((context) => this.#query(statement, context), signal));
    if ('SelectStmt' in statement) {
      const end = { state: 'done', command: 'SELECT', rowsDone: result.rows } as const;
      return this.#change((job, txn) => finishJob(job, end, txn, result));
    }
    await this.#change((job, txn) => {
      saveResult(id, result, txn);
      saveJob({ ...job, phase: 'committing' }, txn);
    });
    // The rows and the job's end are one commit, so the rows are there once or not at all.
    await standing.atPresent(async (context) => {
      const job = await unfinishedJob(id, context.txn);
      if (!job) return;
      const { rowCount = 0 } = await writeRows(statement, result, context);
      const command = 'InsertStmt' in statement ? 'INSERT' : 'CREATE TABLE AS';
      await finishJob(job, { state: 'done', command, rowsDone: rowCount }, context.txn);
    }, signal);
  }

  async #query(statement: JobStatement, context: StatementContext): Promise<JobResult> {
    const { engine, release, delegation } = this.surroundings;
    const { plan, ids, destination } = await bindQuery(statement, context);
    const foreman: Foreman = {
      release,
      recorded: await this.#change((_, txn) => listStages(this.id, txn)),
      complete: async ({ id, key, order }, signal, runHere) => {
        if (delegation && !runHere)
          return delegate(engine, this.id, { id, key, order, release }, delegation, signal);
        const output = await runStage(this.id, order, { ...context, signal });
        await this.#change((_, txn) => saveStage(this.id, { id, key, output }, txn));
        return output;
      },
      report: (stages) => this.#report(stages),
    };
    return { ...(await runInStages(plan, ids, foreman, context)), destination };
  }

  /** The planner may add stages as it goes, so one more than are done is always expected. */
  #report({ done, reused, expected: planned }: BatchJob['stages']): Promise<void> {
    const expected = Math.max(planned, done + 1);
    const phase = `stage ${done + 1} of ${expected}${reused > 0 ? `, resumed after ${reused}` : ''}`;
    const news = { stages: { done, reused, expected }, phase, progress: done / (expected + 1) };
    // Stages that end together must not record their counts out of order.
    const record = () => this.#change((job, txn) => saveJob({ ...job, ...news }, txn));
    return (this.#reported = this.#reported.then(record, record));
  }

  async #change<T>(change: (job: BatchJob, txn: Transaction) => T | Promise<T>): Promise<T> {
    const { id, surroundings, signal } = this;
    const boxed = async (job: BatchJob, txn: Transaction) => ({ value: await change(job, txn) });
    const changed = await whileUnfinished(surroundings.engine, id, boxed, signal);
    if (!changed) throw jobHasEnded();
    return changed.value;
  }
}

/** The start is counted before any work, so that a job which kills its server runs out of them. */
async function begin(job: BatchJob, txn: Transaction, engine: Engine) {
  if ((job.notBefore ?? 0) > systemClock()) return undefined;
  const standing = await Standing.of(engine, job, txn);
  if (triesOf(job) < standing.settings.job_attempts) {
    const attempts = job.attempts + 1;
    const begun: BatchJob = { ...job, state: 'running', phase: 'planning', attempts };
    saveJob(begun, txn);
    return standing;
  }
  const error = sqlError('programLimitExceeded', 'the job has used up its attempts', {
    detail: 'Its server stopped while running it, and the job may be the cause.',
    hint: 'The setting job_attempts bounds them.',
  });
  await finishJob(job, { state: 'failed', error: error.toJSON() }, txn);
  return undefined;
}

async function setBack(job: BatchJob, error: SqlError, standing: Standing, txn: Transaction) {
  const isPassing = error instanceof WorkerLost || PASSING.test(error.code);
  if (!isPassing || triesOf(job) >= standing.settings.job_attempts)
    return finishJob(job, { state: 'failed', error: error.toJSON() }, txn);
  if (error.is('dataCorrupted')) await forgetWork(job.id, txn);
  const pauseMs = Math.min(FIRST_PAUSE_MS * 2 ** (triesOf(job) - 1), MAX_PAUSE_MS);
  const notBefore = systemClock() + pauseMs * 1000;
  const waiting: BatchJob = { ...job, notBefore, phase: `trying again after: ${error.message}` };
  saveJob(waiting, txn);
}

/** The signal fires when the job has ended elsewhere, or the server is stopping. */
export async function attemptJob(id: ObjectId, surroundings: Surroundings, signal: AbortSignal) {
  const { engine } = surroundings;
  const standing = await whileUnfinished(engine, id, (job, txn) => begin(job, txn, engine), signal);
  if (!standing) return;
  const limit = standing.settings.statement_timeout;
  let timer: NodeJS.Timeout | undefined;
  try {
    await withChildSignal(signal, (controller) => {
      const timeout = sqlError('queryCanceled', 'canceling job due to statement timeout');
      if (limit > 0) timer = setTimeout(() => controller.abort(timeout), limit);
      return new Attempt(id, standing, surroundings, controller.signal).run();
    });
  } catch (thrown) {
    await whileUnfinished(engine, id, (job, txn) => {
      const excused: BatchJob = { ...job, excused: job.excused + 1, phase: 'waiting for a server' };
      return signal.aborted
        ? saveJob(excused, txn)
        : setBack(job, toSqlError(thrown), standing, txn);
    });
  } finally {
    clearTimeout(timer);
  }
}
