/**
 * A server's part in batch mode. It looks in the registry for jobs that need a server, offers them to
 * the queue, and runs what the queue gives it while it has room. Each errand runs under a lease, so
 * one that is offered while a live server has it is dropped.
 */
import { EventEmitter, once } from 'node:events';
import { type SqlError, sqlError, toSqlError } from '../../catalog/errors.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { ObjectStore } from '../../catalog/store/objects.ts';
import { listPins } from '../../catalog/txn/pins.ts';
import { systemClock } from '../../catalog/txn/timestamps.ts';
import type { Transaction } from '../../catalog/txn/transaction.ts';
import type { Engine } from '../coordinator.ts';
import type { StatementContext } from '../statements/context.ts';
import type { Driver } from '../upkeep/job-runner.ts';
import type { BatchMode, JobRequest } from '../upkeep/upkeep.ts';
import { attemptJob } from './attempt.ts';
import { type Delegation, jobHasEnded, serveStage } from './delegation.ts';
import { type Errand, type ErrandKind, kindOfErrand, nameOfErrand, type Queue } from './queue.ts';
import { type BatchJob, finishJob, unfinishedJob } from './registry.ts';
import { Routine } from './routine.ts';
import { submitJob } from './submission.ts';
import { tidy } from './tidying.ts';

/** How often the registry is read while there are jobs, and in a cluster while there are none. */
const BUSY_MS = 250;
const IDLE_MS = 1000;
const OFFER_AGAIN_MS = 1000;
const TIDY_MS = 60_000;

/** Only the oldest of the jobs that have not begun are offered. */
const MAX_OFFERED = 32;

export interface BatchOptions {
  readonly objects: ObjectStore;
  readonly queue: Queue;
  /** How many jobs this server sees through at once, and in a cluster how many stages it runs. */
  readonly maxJobs: number;
  /** Pitlane's version. */
  readonly release: string;
}

interface Run {
  readonly errand: Errand;
  readonly controller: AbortController;
  readonly ended: Promise<void>;
}

async function jobsToOffer(txn: Transaction) {
  const unfinished = (await listPins(txn)).map(({ holder }) => holder);
  const jobs: BatchJob[] = [];
  let queued = 0;
  for (const id of unfinished) {
    const job = await unfinishedJob(id, txn);
    if (job && (job.notBefore ?? 0) <= systemClock()) jobs.push(job);
    if (job?.state === 'queued' && ++queued >= MAX_OFFERED) break;
  }
  return { unfinished, jobs };
}

export class Dispatcher implements BatchMode, Driver, Delegation {
  /** These two are by the errand's name. */
  readonly #runs = new Map<string, Run>();
  readonly #offered = new Map<string, number>();
  readonly #patrol: Routine;
  readonly #tidying: Routine;
  /** Tells those who wait for a stage that they may look again. */
  readonly #news = new EventEmitter().setMaxListeners(0);

  constructor(
    private readonly engine: Engine,
    private readonly options: BatchOptions,
    private readonly onFault: (what: string, error: unknown) => void,
  ) {
    this.#patrol = new Routine(
      () => this.#lookAround(),
      (error) => onFault('looking for batch jobs failed', error),
    );
    this.#tidying = new Routine(
      async () => {
        const nextExpiry = await tidy(engine.transactions, options.objects);
        return Math.min((nextExpiry - systemClock()) / 1000, TIDY_MS);
      },
      (error) => onFault('tidying after batch jobs failed', error),
    );
  }

  start(): void {
    this.#patrol.wake();
    this.#tidying.wake();
  }

  async submit(request: JobRequest, owner: ObjectId, signal: AbortSignal): Promise<ObjectId> {
    try {
      return await submitJob(this.engine, request, owner, signal);
    } finally {
      this.#patrol.wake();
    }
  }

  async turnBack(id: ObjectId, reason: SqlError, { txn }: StatementContext): Promise<boolean> {
    const job = await unfinishedJob(id, txn);
    if (job) await finishJob(job, { state: 'cancelled', error: reason.toJSON() }, txn);
    return job !== undefined;
  }

  /** Other servers find out at their next look. */
  interrupt(): void {
    this.start();
  }

  async offer(errand: Errand): Promise<void> {
    const name = nameOfErrand(errand);
    if (this.#runs.has(name) || this.#offered.has(name)) return;
    const { queue } = this.options;
    if (queue.isShared) this.#offered.set(name, performance.now());
    await queue.send(errand);
    if (errand.stage !== undefined) this.#patrol.wake();
  }

  async pause(signal: AbortSignal): Promise<void> {
    await once(this.#news, 'news', { signal }).catch(() => signal.throwIfAborted());
  }

  /** What was running is taken up again by the next server. */
  async close(): Promise<void> {
    await Promise.all([this.#patrol.stop(), this.#tidying.stop()]);
    const reason = sqlError('adminShutdown', 'the server is shutting down');
    for (const { controller } of this.#runs.values()) controller.abort(reason);
    await Promise.all([...this.#runs.values()].map(({ ended }) => ended));
    await this.options.queue.close();
  }

  /** Returns how soon to look again. */
  async #lookAround(): Promise<number> {
    const { unfinished, jobs } = (await this.engine.transactions.run(jobsToOffer)).result;
    for (const { errand, controller } of this.#runs.values())
      if (!unfinished.includes(errand.job)) controller.abort(jobHasEnded());
    for (const [name, time] of this.#offered)
      if (performance.now() - time > OFFER_AGAIN_MS) this.#offered.delete(name);
    if (unfinished.length === 0) return this.options.queue.isShared ? IDLE_MS : Infinity;
    this.#news.emit('news');
    for (const { id } of jobs) await this.offer({ job: id });
    await this.#fill('stages');
    await this.#fill('jobs');
    return BUSY_MS;
  }

  async #fill(kind: ErrandKind): Promise<void> {
    const { queue, maxJobs } = this.options;
    const running = () =>
      [...this.#runs.values()].filter((run) => kindOfErrand(run.errand) === kind);
    while (running().length < maxJobs) {
      const errand = await queue.take(kind);
      if (!errand) return;
      const name = nameOfErrand(errand);
      if (this.#runs.has(name)) continue;
      const release = await this.engine.transactions.duties.take(name);
      if (!release) continue;
      const controller = new AbortController();
      const ended = this.#perform(errand, controller.signal)
        .finally(release)
        .then(
          () => this.#patrol.wake(),
          (error: unknown) => {
            if (!controller.signal.aborted) this.onFault(`${name} failed`, toSqlError(error));
          },
        )
        .finally(() => {
          this.#runs.delete(name);
          if (kind === 'jobs' || controller.signal.aborted) this.#tidying.wake();
        });
      this.#runs.set(name, { errand, controller, ended });
    }
  }

  #perform({ job, stage }: Errand, signal: AbortSignal): Promise<void> {
    const { engine, options } = this;
    const { release } = options;
    if (stage !== undefined) return serveStage({ engine, release }, job, stage, signal);
    const delegation = options.queue.isShared ? this : undefined;
    return attemptJob(job, { engine, release, delegation }, signal);
  }
}
