/**
 * Runs a stage's tasks. Each worker takes one at a time, so a quick worker gets more of them. A
 * task that fails through no fault of its own is tried again, and a straggler gets a backup
 * (Procella §3.5.2).
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { SqlError, sqlError } from '../../catalog/errors.ts';
import type { Demand, Ticket } from './admission.ts';
import { homesOf } from './affinity.ts';
import type { WorkerPool } from './pool.ts';
import { InputLost, WorkerLost } from './runner.ts';
import type { Stage } from './stage.ts';
import { withChildSignal } from './signals.ts';

const MAX_ATTEMPTS = 3;

/** A task is short if it reads less than this, and its query has run for less than this. */
const SHORT_WORK = 1_000_000;
const SHORT_MS = 250;

/** About how much work a worker does in a millisecond. */
const WORK_PER_MS = 50_000;
const MAX_PATIENCE_MS = 10_000;

/** A task that needs more spills, so two can always share a worker. */
const MAX_MEMORY_SHARE = 1 / 2;

/** A straggler has taken this many times as long as the median task, and at least so long. */
const STRAGGLER_FACTOR = 3;
const MIN_STRAGGLER_MS = 500;

const SUPERSEDED = sqlError('queryCanceled', 'another attempt at this task has finished');

/** Which of the process's own workers last read each thing that splits name. */
const lastReaders = new WeakMap<WorkerPool, LRUCache<string, number>>();

/** What a query has used so far, which lowers the priority of its further tasks. */
export interface Account {
  tasks: number;
  spentMs: number;
}

export interface Attempt {
  readonly task: number;
  readonly ticket: Ticket;
  readonly signal: AbortSignal;
  readonly isFrugal: boolean;
}

export interface TaskRunner<Result> {
  /** Makes one attempt, and spends the ticket. */
  attempt(attempt: Attempt): Promise<Result>;
  /**
   * For tasks that send to the client: whether another attempt would send rows a second time. They
   * are started in order, and never backed up.
   */
  wouldRepeat?(task: number): boolean;
}

export interface Outcome<Result> {
  readonly results: readonly Result[];
  readonly retries: number;
  readonly backups: number;
}

interface Progress<Result> {
  readonly index: number;
  readonly affinity?: string;
  /** The remote worker that should have it. */
  readonly home?: number;
  failures: number;
  /** It has run out of memory. */
  needsAllMemory: boolean;
  /** Of its first attempt that is still running. */
  started?: number;
  hasBackup: boolean;
  /** Fires once the task has a result. */
  readonly settled: AbortController;
  result?: Result;
}

class Attempts<Result> {
  readonly #tasks: Progress<Result>[];
  readonly #waiting = new Set<Progress<Result>>();
  readonly #taken = new Set<number>();
  readonly #durations: number[] = [];
  readonly #lastReaders: LRUCache<string, number>;
  /** How many tasks run at once. */
  readonly #lanes: number;
  #retries = 0;
  #backups = 0;

  constructor(
    private readonly stage: Stage,
    private readonly runner: TaskRunner<Result>,
    private readonly pool: WorkerPool,
    private readonly account: Account,
  ) {
    const remote = stage.isRemote ? pool.remote : undefined;
    const affinities = stage.tasks.map(({ affinity }) => affinity);
    const homes = remote ? homesOf(affinities, remote) : [];
    this.#lanes = Math.min(remote?.size || pool.options.size, affinities.length);
    this.#tasks = affinities.map((affinity, index) => {
      const settled = new AbortController();
      const fresh = { failures: 0, needsAllMemory: false, hasBackup: false };
      return { index, affinity, home: homes[index], settled, ...fresh };
    });
    for (const task of this.#tasks) this.#waiting.add(task);
    this.#lastReaders = lastReaders.get(pool) ?? new LRUCache({ max: 10_000 });
    lastReaders.set(pool, this.#lastReaders);
  }

  /** The first failure cancels the rest, and is reported once they have all stopped. */
  async run(controller: AbortController): Promise<Outcome<Result>> {
    const lane = () =>
      this.#lane(controller.signal).catch((error: unknown) => controller.abort(error));
    await Promise.all(Array.from({ length: this.#lanes }, lane));
    controller.signal.throwIfAborted();
    const results = this.#tasks.map(({ result }) => result as Result);
    return { results, retries: this.#retries, backups: this.#backups };
  }

  async #lane(signal: AbortSignal): Promise<void> {
    while (this.#waiting.size > 0) {
      const ticket = await this.#admit(signal);
      const task = this.#pick(ticket.worker);
      if (task) await this.#complete(task, ticket, signal);
      else ticket.end();
    }
    if (!this.runner.wouldRepeat) await this.#backUp(signal);
  }

  #admit(signal: AbortSignal, needsAllMemory = false): Promise<Ticket> {
    const { account, stage, pool } = this;
    const { isRemote } = stage;
    const available = (isRemote && pool.leastRemoteMemory) || pool.options.memory;
    const demand: Demand = {
      isShort: !needsAllMemory && stage.work < SHORT_WORK && account.spentMs < SHORT_MS,
      memory: needsAllMemory ? Infinity : Math.min(stage.memory, available * MAX_MEMORY_SHARE),
      patienceMs: Math.min(account.spentMs + stage.work / WORK_PER_MS, MAX_PATIENCE_MS),
      isFirst: account.tasks++ === 0,
      // If workers leave, the task whose turn it is must be able to join those that wait for it.
      taken: isRemote && this.runner.wouldRepeat ? undefined : this.#taken,
      isRemote,
      prefers: isRemote ? new Set(this.#choices().map(({ home }) => home)) : undefined,
    };
    return pool.admission.admit(demand, signal);
  }

  #choices(): Progress<Result>[] {
    const next = this.#tasks.findIndex(({ settled }) => !settled.signal.aborted);
    const end = this.runner.wouldRepeat ? next + this.#lanes : Infinity;
    return [...this.#waiting].filter(({ index }) => index < end);
  }

  /** One whose data this worker is likely to have, or else one whose data no other has. */
  #pick(worker: number): Progress<Result> | undefined {
    const choices = this.#choices();
    const readerOf = ({ affinity, home }: Progress<Result>) =>
      home ?? (affinity === undefined ? undefined : this.#lastReaders.get(affinity));
    const task =
      choices.find((each) => readerOf(each) === worker) ??
      choices.find((each) => readerOf(each) === undefined) ??
      choices[0];
    if (!task) return undefined;
    this.#waiting.delete(task);
    if (task.affinity !== undefined && !this.stage.isRemote)
      this.#lastReaders.set(task.affinity, worker);
    return task;
  }

  #isWorthRetrying(task: Progress<Result>, error: unknown, ticket: Ticket): boolean {
    if (!(error instanceof SqlError) || this.runner.wouldRepeat?.(task.index)) return false;
    // Its runner has had the input made again, which it does only so often.
    if (error instanceof InputLost) return true;
    if (++task.failures >= MAX_ATTEMPTS) return false;
    if (error.is('outOfMemory')) {
      const hasHadAll = task.needsAllMemory && !ticket.hadCompany;
      task.needsAllMemory = true;
      return !hasHadAll;
    }
    // Damage may lie in a cache, which its connector has dropped by now.
    return error instanceof WorkerLost || error.is('ioError') || error.is('dataCorrupted');
  }

  /** Tries until the task has a result, be it from here or from a backup. */
  async #complete(task: Progress<Result>, first: Ticket, signal: AbortSignal): Promise<void> {
    for (let ticket = first; ; ticket = await this.#admit(signal, task.needsAllMemory)) {
      task.started = performance.now();
      try {
        return await this.#race(task, ticket, signal);
      } catch (error) {
        if (signal.aborted || !this.#isWorthRetrying(task, error, ticket)) throw error;
        this.#retries++;
      }
    }
  }

  /** Once another attempt has won, this one is cancelled but not waited for: it may be stuck. */
  #race(task: Progress<Result>, ticket: Ticket, signal: AbortSignal): Promise<void> {
    const start = performance.now();
    const attempt = async (own: AbortSignal) => {
      const result = await this.runner.attempt({
        task: task.index,
        ticket,
        signal: own,
        isFrugal: task.needsAllMemory,
      });
      const elapsed = performance.now() - start;
      this.account.spentMs += elapsed;
      if (task.settled.signal.aborted) return;
      task.result = result;
      this.#durations.push(elapsed);
      task.settled.abort(SUPERSEDED);
    };
    if (this.runner.wouldRepeat || this.#tasks.length === 1) return attempt(signal);
    return new Promise((resolve, reject) => {
      const own = new AbortController();
      const stop = () => own.abort(signal.reason);
      const giveWay = () => {
        own.abort(SUPERSEDED);
        resolve();
      };
      if (signal.aborted) stop();
      if (task.settled.signal.aborted) giveWay();
      signal.addEventListener('abort', stop, { once: true });
      task.settled.signal.addEventListener('abort', giveWay, { once: true });
      attempt(own.signal)
        .then(resolve, reject)
        .finally(() => signal.removeEventListener('abort', stop))
        .catch(reject);
    });
  }

  /**
   * A backup that is as slow shows that the task is heavy and the worker sound, so it is given up.
   * Its failure is no matter, since the first attempt goes on.
   */
  async #backUp(signal: AbortSignal): Promise<void> {
    for (;;) {
      const task = this.#tasks.find(
        ({ settled, hasBackup }) => !settled.signal.aborted && !hasBackup,
      );
      if (task?.started === undefined || this.#durations.length === 0) return;
      task.hasBackup = true;
      const median = this.#durations.toSorted((a, b) => a - b)[this.#durations.length >> 1] ?? 0;
      const allowed = Math.max(MIN_STRAGGLER_MS, STRAGGLER_FACTOR * median);
      const due = task.started + allowed;
      await withChildSignal(signal, async (backup) => {
        const giveUp = () => backup.abort(SUPERSEDED);
        task.settled.signal.addEventListener('abort', giveUp, { once: true });
        await sleep(Math.max(0, due - performance.now()), undefined, { signal: backup.signal });
        const ticket = await this.#admit(backup.signal);
        this.#backups++;
        const timer = setTimeout(giveUp, allowed);
        await this.#race(task, ticket, backup.signal).finally(() => clearTimeout(timer));
      }).catch(() => signal.throwIfAborted());
    }
  }
}

export function runTasks<Result>(
  stage: Stage,
  runner: TaskRunner<Result>,
  context: { readonly pool: WorkerPool; readonly account: Account },
  controller: AbortController,
): Promise<Outcome<Result>> {
  return new Attempts(stage, runner, context.pool, context.account).run(controller);
}
