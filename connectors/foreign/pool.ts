/**
 * One thread's connections to the servers of one kind. Work that holds a connection waits for
 * nothing but its source: not for a client, and not for a second connection. So any cap is safe.
 */
import { type SqlError, sqlError } from '../../catalog/errors.ts';
import { abandonable, withChildSignal } from '../../engine/exec/signals.ts';
import type { Bounds } from '../files/confinement.ts';
import { keyOf } from './descriptions.ts';
import { couldNotConnect, isConnectionLoss, onServer } from './errors.ts';
import { type Limits, limitsOf } from './limits.ts';
import { Permits } from './permits.ts';
import type { Connection, Endpoint, Source } from './source.ts';

/** A pooled connection that takes longer than this over its first answer is given up for dead. */
const MAX_GREETING_MS = 2000;

/** Once another thread has waited this long, it goes before this thread's own waiters. */
const MAX_OVERTAKING_MS = 100;

const WATCH_INTERVAL_MS = 100;

/** For work that no statement may cancel. */
export const UNINTERRUPTED = new AbortController().signal;

/** What every thread needs in order to reach sources. It is plain data. */
export interface Reach {
  readonly bounds: Bounds;
  readonly permitChannel: string;
}

export type Work<T> = (connection: Connection) => Promise<T>;

/** A connection in use. One that has failed is gone, and releasing it does nothing. */
export interface Lease {
  run<T>(work: Work<T>, signal: AbortSignal): Promise<T>;
  release(): void;
}

interface Pooled {
  readonly connection: Connection;
  readonly key: string;
  readonly limits: Limits;
  readonly returnPermit: () => void;
  isUsed?: boolean;
  /** It is to be closed once it is released. */
  isRetired?: boolean;
  idleTimer?: NodeJS.Timeout;
}

interface Waiter {
  readonly key: string;
  settle(outcome: Pooled | SqlError): void;
}

function noAnswer(option: string, milliseconds: number): SqlError {
  return sqlError('connectionFailure', `no answer for ${milliseconds / 1000} s`, {
    hint: `The server's option ${option} sets this limit.`,
  });
}

export class Pool {
  readonly #permits: Permits;
  readonly #open = new Set<Pooled>();
  readonly #closing = new Set<Promise<void>>();
  /** The last to be released is last. */
  #idle: Pooled[] = [];
  readonly #waiters = new Set<Waiter>();

  constructor(
    private readonly source: Source,
    private readonly reach: Reach,
  ) {
    this.#permits = new Permits(reach.permitChannel, (key, all) =>
      all ? this.#retire(key) : this.#makeRoom(key),
    );
  }

  async use<T>(server: Endpoint, signal: AbortSignal, work: Work<T>): Promise<T> {
    const { lease, result } = await this.take(server, signal, work);
    lease.release();
    return result;
  }

  /** Does the work, and keeps its connection. */
  async take<T>(server: Endpoint, signal: AbortSignal, work: Work<T>) {
    for (;;) {
      const pooled = await this.#acquire(server, signal);
      const { isUsed, connection } = pooled;
      const { answers } = connection;
      const lease: Lease = {
        run: (more, signal) => this.#run(pooled, server, more, signal),
        release: () => this.#release(pooled),
      };
      try {
        return { lease, result: await lease.run(work, signal) };
      } catch (error) {
        if (!isUsed || connection.answers > answers || !isConnectionLoss(error)) throw error;
        this.#retire(pooled.key);
      }
    }
  }

  /** Closes the server's connections on every thread, each as soon as it is idle. */
  forget(server: Endpoint): void {
    this.#retire(keyOf(server));
    this.#permits.forget(keyOf(server));
  }

  async close(): Promise<void> {
    for (const pooled of this.#open) this.#discard(pooled);
    await Promise.all(this.#closing);
    this.#permits.close();
  }

  async #run<T>(pooled: Pooled, server: Endpoint, work: Work<T>, signal: AbortSignal): Promise<T> {
    const { connection } = pooled;
    const { connectMs, readMs } = pooled.limits;
    const greeted = pooled.isUsed ? connection.answers : -1;
    let timer: NodeJS.Timeout | undefined;
    // Counting ticks keeps a stall of this thread from being taken for one of the source.
    const silence = new Promise<never>((_, reject) => {
      let [traffic, silentMs] = [connection.traffic, 0];
      timer = setInterval(() => {
        silentMs = connection.traffic === traffic ? silentMs + WATCH_INTERVAL_MS : 0;
        traffic = connection.traffic;
        if (connection.answers === greeted && silentMs >= Math.min(connectMs, MAX_GREETING_MS))
          reject(noAnswer('connect_timeout', silentMs));
        if (silentMs >= readMs) reject(noAnswer('read_timeout', readMs));
      }, WATCH_INTERVAL_MS);
    });
    pooled.isUsed = false;
    try {
      signal.throwIfAborted();
      return await abandonable(Promise.race([work(connection), silence]), signal);
    } catch (error) {
      this.#discard(pooled);
      signal.throwIfAborted();
      throw onServer(server.name, error);
    } finally {
      clearInterval(timer);
    }
  }

  async #acquire(server: Endpoint, signal: AbortSignal): Promise<Pooled> {
    signal.throwIfAborted();
    const key = keyOf(server);
    for (const pooled of this.#idle.filter((each) => each.key === key).reverse()) {
      if (pooled.connection.isOpen) return this.#wake(pooled);
      this.#discard(pooled);
    }
    return new Promise((resolve, reject) => {
      const leave = () => {
        this.#waiters.delete(waiter);
        signal.removeEventListener('abort', giveUp);
      };
      const settle = (outcome: Pooled | Error) => {
        leave();
        returnPermit();
        if (outcome instanceof Error) reject(outcome);
        else resolve(outcome);
      };
      const giveUp = () => settle(signal.reason as Error);
      const waiter = { key, settle };
      const { maxConnections } = limitsOf(server.options);
      const returnPermit = this.#permits.ask(key, maxConnections, () => {
        leave();
        this.#connect(server, returnPermit, signal).then(resolve, settle);
      });
      this.#waiters.add(waiter);
      signal.addEventListener('abort', giveUp, { once: true });
    });
  }

  /** Those who wait behind a failure share it, or each would add its own timeout to the next one's. */
  #connect(server: Endpoint, returnPermit: () => void, signal: AbortSignal): Promise<Pooled> {
    return withChildSignal(signal, async (attempt) => {
      const [key, limits] = [keyOf(server), limitsOf(server.options)];
      const { connectMs } = limits;
      const timeout = () => attempt.abort(noAnswer('connect_timeout', connectMs));
      const timer = setTimeout(timeout, connectMs);
      const connecting = this.source.connect(server.options, this.reach.bounds, attempt.signal);
      try {
        const connection = await abandonable(connecting, attempt.signal);
        const pooled = { connection, key, limits, returnPermit };
        this.#open.add(pooled);
        return pooled;
      } catch (thrown) {
        connecting.then((late) => late.close()).catch(() => undefined);
        signal.throwIfAborted();
        const error = couldNotConnect(server.name, thrown);
        for (const waiter of isConnectionLoss(error) ? this.#waiters : [])
          if (waiter.key === key) waiter.settle(error);
        throw error;
      } finally {
        clearTimeout(timer);
      }
    });
  }

  #release(pooled: Pooled): void {
    if (!this.#open.has(pooled)) return;
    const { key, limits, connection } = pooled;
    const next = [...this.#waiters].find((waiter) => waiter.key === key);
    const othersWaitMs = this.#permits.othersWaitMs(key);
    const isOwed = othersWaitMs !== undefined && (!next || othersWaitMs > MAX_OVERTAKING_MS);
    if (isOwed || pooled.isRetired || !connection.isOpen) return this.#discard(pooled);
    pooled.isUsed = true;
    if (next) return next.settle(pooled);
    pooled.idleTimer = setTimeout(() => this.#discard(pooled), limits.idleMs);
    this.#idle.push(pooled);
  }

  #wake(pooled: Pooled): Pooled {
    clearTimeout(pooled.idleTimer);
    this.#idle = this.#idle.filter((other) => other !== pooled);
    return pooled;
  }

  #discard(pooled: Pooled): void {
    if (!this.#open.delete(this.#wake(pooled))) return;
    const closing = pooled.connection.close().finally(() => {
      pooled.returnPermit();
      this.#closing.delete(closing);
    });
    this.#closing.add(closing);
  }

  #makeRoom(key: string): void {
    const oldest = this.#idle.find((pooled) => pooled.key === key);
    if (oldest) this.#discard(oldest);
  }

  #retire(key: string): void {
    for (const pooled of this.#open) pooled.isRetired ||= pooled.key === key;
    for (const pooled of this.#idle.filter(({ isRetired }) => isRetired)) this.#discard(pooled);
  }
}
