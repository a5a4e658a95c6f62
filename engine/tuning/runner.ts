/** Drives `OPTIMIZE` jobs, one at a time. Each step commits along with the record of those left. */
import { type SqlError, sqlError, toSqlError } from '../../catalog/errors.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import { systemClock } from '../../catalog/txn/timestamps.ts';
import { Semaphore } from '../exec/semaphore.ts';
import { withChildSignal } from '../exec/signals.ts';
import { DEFAULT_SETTINGS, type Settings } from '../settings.ts';
import type { StatementContext } from '../statements/context.ts';
import type { Driver, Standing, Transact } from '../upkeep/job-runner.ts';
import { endJob, type Job, readJob, saveJob } from '../upkeep/jobs.ts';
import { rulesOutView } from '../views/fallibility.ts';
import type { Scope } from './advisor.ts';
import { type Agenda, agendaFor, namesOfTables, skip, take } from './agenda.ts';
import type { Proposal } from './proposals.ts';
import { structuresOf } from './structures.ts';
import type { Workload } from './workload.ts';

/** The part of a job's progress that the choice of its steps stands for. */
const ADVICE_SHARE = 0.2;

/** How often a job that gives way looks for users. */
const LOOKOUT_MS = 20;

interface Work {
  readonly scope: Scope;
  /** Those of the statement. */
  readonly settings: Settings;
  /** Nobody asked for it, so it stops when users come. */
  readonly givesWay: boolean;
  readonly agenda?: Agenda;
}

type Running = Job<Work> & { readonly work: Work };

/** Saves a job, which is the caller's to run once the transaction has committed. */
export async function beginOptimizing(
  scope: Scope,
  context: StatementContext,
  givesWay = false,
): Promise<ObjectId> {
  const { catalog, session, settings, txn } = context;
  const subject = scope.table ? namesOfTables([scope.table], context) : 'all tables';
  const description = `optimize ${subject}${givesWay ? ' while idle' : ''}`;
  const job: Running = {
    ...{ id: await catalog.newId(), kind: 'optimize', description, owner: session.role },
    ...{
      state: 'running',
      phase: 'waiting',
      started: systemClock(),
      work: { scope, settings, givesWay },
    },
  };
  saveJob(job, txn);
  return job.id;
}

/** Nothing, once it has ended. */
async function runningJob(id: ObjectId, { txn }: StatementContext) {
  const job = await readJob<Work>(id, txn);
  return job?.work && (job as Running);
}

function phaseOf({ action, kind, tables }: Proposal, context: StatementContext): string {
  const names = namesOfTables(tables, context);
  if (action === 'lay out') return `laying out ${names}`;
  return `${{ build: 'building', keep: 'keeping', drop: 'dropping' }[action]} ${kind} of ${names}`;
}

/** `share` is how much of the next step is done. */
function progressOf({ steps, outcomes }: Agenda, share = 0): number {
  const done = (outcomes.length + share) / (outcomes.length + steps.length);
  return ADVICE_SHARE + (1 - ADVICE_SHARE) * done;
}

async function record(job: Running, agenda: Agenda, context: StatementContext): Promise<void> {
  const { txn, catalog, workload } = context;
  const [next] = agenda.steps;
  if (next) {
    const work = { ...job.work, agenda };
    return saveJob(
      { ...job, work, phase: phaseOf(next, context), progress: progressOf(agenda) },
      txn,
    );
  }
  const standing = new Set(
    catalog.current
      .all('table')
      .flatMap(structuresOf)
      .map(({ id }) => id),
  );
  workload.forgetHits((id) => !catalog.current.objects.has(id) && !standing.has(id));
  await endJob({ ...job, result: agenda.outcomes }, 'done', txn);
}

export class Optimizations implements Driver {
  readonly #turn = new Semaphore(1);
  readonly #interrupts = new Map<ObjectId, AbortController>();
  /** Within a step. Saving it would make the step's transaction lose. */
  readonly #progress = new Map<ObjectId, number>();

  constructor(
    private readonly transact: Transact,
    private readonly workload: Workload,
  ) {}

  async turnBack(id: ObjectId, reason: SqlError, context: StatementContext): Promise<boolean> {
    const job = await runningJob(id, context);
    const state = reason.is('queryCanceled') ? 'cancelled' : 'failed';
    if (job) await endJob({ ...job, error: reason.toJSON() }, state, context.txn);
    return job !== undefined;
  }

  interrupt(id: ObjectId, reason: SqlError): void {
    this.#interrupts.get(id)?.abort(reason);
  }

  progressOf(id: ObjectId): number | undefined {
    return this.#progress.get(id);
  }

  async drive(id: ObjectId, stop: AbortSignal): Promise<void> {
    let lookout: NodeJS.Timeout | undefined;
    try {
      await withChildSignal(stop, async (controller) => {
        this.#interrupts.set(id, controller);
        const job = await this.transact((context) => runningJob(id, context), controller.signal);
        if (!job) return;
        if (job.work.givesWay) lookout = this.#abortOnUse(controller);
        await this.#turn.acquire(controller.signal);
        await this.#takeSteps(id, controller.signal).finally(() => this.#turn.release());
      });
    } catch (thrown) {
      const error = toSqlError(thrown);
      if (stop.aborted || error.is('adminShutdown')) throw error;
      await this.transact((context) => this.turnBack(id, error, context), stop);
    } finally {
      clearInterval(lookout);
      this.#interrupts.delete(id);
    }
  }

  #abortOnUse(controller: AbortController): NodeJS.Timeout {
    const { lastUseAt } = this.workload;
    return setInterval(() => {
      if (this.workload.lastUseAt > lastUseAt)
        controller.abort(sqlError('queryCanceled', 'canceling job because users have come back'));
    }, LOOKOUT_MS);
  }

  async #takeSteps(id: ObjectId, signal: AbortSignal): Promise<void> {
    const begin = async (context: StatementContext) => {
      const job = await runningJob(id, context);
      if (job && !job.work.agenda) saveJob({ ...job, phase: 'advising' }, context.txn);
      return job;
    };
    const job = await this.transact(begin, signal);
    if (!job) return;
    const standing = { role: job.owner, settings: { ...DEFAULT_SETTINGS, ...job.work.settings } };
    let agenda: Agenda | undefined = job.work.agenda;
    if (!agenda) {
      // This writes nothing, so no writer can make it start over.
      const advised = await this.transact(
        (own) => agendaFor(job.work.scope, own),
        signal,
        standing,
      );
      agenda = await this.#commit(id, async () => advised, signal);
    }
    while (agenda?.steps[0])
      agenda = await this.#takeStep(id, agenda.steps[0], agenda, signal, standing);
  }

  async #takeStep(
    id: ObjectId,
    step: Proposal,
    agenda: Agenda,
    signal: AbortSignal,
    standing: Standing,
  ) {
    const onProgress = (share: number) => this.#progress.set(id, progressOf(agenda, share));
    try {
      return await this.#commit(
        id,
        (context) => take(step, agenda, onProgress, context),
        signal,
        standing,
      );
    } catch (thrown) {
      const error = toSqlError(thrown);
      if (step.action !== 'build' || !rulesOutView(error)) throw thrown;
      return await this.#commit(
        id,
        async (context) => skip(step, error.message, agenda, context),
        signal,
      );
    } finally {
      this.#progress.delete(id);
    }
  }

  /** Nothing, if the job has been ended meanwhile. */
  #commit(
    id: ObjectId,
    advance: (context: StatementContext) => Promise<Agenda>,
    signal: AbortSignal,
    standing?: Standing,
  ): Promise<Agenda | undefined> {
    const work = async (context: StatementContext) => {
      const job = await runningJob(id, context);
      if (!job) return undefined;
      const agenda = await advance(context);
      await record(job, agenda, context);
      return agenda;
    };
    return this.transact(work, signal, standing);
  }
}
