/** Runs background work on request, never two at once under one name in the whole cluster, and again after a failure. */
import { setMaxListeners } from 'node:events';
import { sqlError, toSqlError } from '../../catalog/errors.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import { type Duties, withDuty } from '../../catalog/txn/authority.ts';

const FIRST_RETRY_MS = 500;
const MAX_RETRY_MS = 30_000;

export interface Chore {
  readonly name: string;
  /** The tables and views that its failure is shown under. */
  readonly subjects: readonly ObjectId[];
  /** It concerns this server alone, and so takes no lease. */
  readonly isLocal?: boolean;
  run(signal: AbortSignal): Promise<void>;
}

interface Standing {
  chore: Chore;
  /** When it is to run next, if it has been asked for. */
  due?: number;
  timer?: NodeJS.Timeout;
  running?: Promise<void>;
  failure?: { readonly message: string; readonly count: number; readonly retryAt: number };
  /** Those who wait for the next run to start and end. */
  waiters: ((error?: Error) => void)[];
}

export class Chores {
  readonly #standing = new Map<string, Standing>();
  readonly #stop = new AbortController();

  constructor(
    private readonly duties: Duties,
    private readonly onFault: (what: string, error: unknown) => void,
  ) {
    setMaxListeners(0, this.#stop.signal);
  }

  /** It will start within the delay, or when a run that is under way or has failed allows. */
  request(chore: Chore, delayMs = 0): void {
    const standing = this.#standingOf(chore);
    this.#plan(standing, Math.max(performance.now() + delayMs, standing.failure?.retryAt ?? 0));
  }

  /** Has it start as soon as it can, and settles as that run does. */
  runNow(chore: Chore): Promise<void> {
    this.#stop.signal.throwIfAborted();
    const standing = this.#standingOf(chore);
    return new Promise((resolve, reject) => {
      standing.waiters.push((error) => (error ? reject(error) : resolve()));
      this.#plan(standing, 0);
    });
  }

  failureOf(subject: ObjectId): string | undefined {
    const isFailing = ({ chore, failure }: Standing) => failure && chore.subjects.includes(subject);
    return [...this.#standing.values()].find(isFailing)?.failure?.message;
  }

  async close(): Promise<void> {
    this.#stop.abort(sqlError('adminShutdown', 'the server is shutting down'));
    for (const { timer, waiters } of this.#standing.values()) {
      clearTimeout(timer);
      for (const waiter of waiters.splice(0)) waiter(this.#stop.signal.reason as Error);
    }
    await Promise.all([...this.#standing.values()].map(async ({ running }) => running));
  }

  #standingOf(chore: Chore): Standing {
    const standing = this.#standing.get(chore.name) ?? { chore, waiters: [] };
    this.#standing.set(chore.name, standing);
    standing.chore = chore;
    return standing;
  }

  #plan(standing: Standing, due: number): void {
    if (this.#stop.signal.aborted || (standing.timer && due >= (standing.due ?? Infinity))) return;
    standing.due = Math.min(due, standing.due ?? Infinity);
    if (standing.running) return;
    clearTimeout(standing.timer);
    const start = () => void (standing.running = this.#run(standing));
    standing.timer = setTimeout(start, Math.max(0, standing.due - performance.now()));
  }

  async #run(standing: Standing): Promise<void> {
    const { chore } = standing;
    const waiters = standing.waiters.splice(0);
    standing.due = standing.timer = undefined;
    const { signal } = this.#stop;
    const work = (own: AbortSignal) => chore.run(own);
    const running = chore.isLocal ? work(signal) : withDuty(this.duties, chore.name, signal, work);
    const error = await running.catch(toSqlError);
    if (error && !this.#stop.signal.aborted) {
      const count = (standing.failure?.count ?? 0) + 1;
      const retryAt = performance.now() + Math.min(FIRST_RETRY_MS * 2 ** (count - 1), MAX_RETRY_MS);
      if (error.message !== standing.failure?.message) this.onFault(`${chore.name} failed`, error);
      standing.failure = { message: error.message, count, retryAt };
      standing.due = standing.waiters.length > 0 ? 0 : retryAt;
    } else standing.failure = undefined;
    standing.running = undefined;
    if (standing.due === undefined) this.#standing.delete(chore.name);
    else this.#plan(standing, standing.due);
    for (const waiter of waiters) waiter(error ?? undefined);
  }
}
