/** Serializable, multi-version transactions over a key-value store, with optimistic commits. */
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { SqlError, sqlError } from '../errors.ts';
import type { Key, KeyRange, KeyValueStore } from '../store/key-value.ts';
import { BufferedTransaction } from './buffered-transaction.ts';
import { collectInBatches } from './collection.ts';
import { Committer } from './commit.ts';
import { RecentCommits } from './conflicts.ts';
import { Counters } from './counters.ts';
import { Fences } from './fences.ts';
import type { ReadSet } from './read-set.ts';
import { Retention } from './retention.ts';
import { RetryQueue, type Retry } from './retries.ts';
import { systemClock, TimestampSource, type Clock } from './timestamps.ts';
import type { Timestamp, Transaction } from './transaction.ts';
import {
  HORIZON_KEY,
  isTombstone,
  LAST_COMMIT_KEY,
  recordedTimestamp,
  SEALED_KEY,
  storedRange,
  SUFFIX_BYTES,
  timestampRecord,
  userKey,
} from './version-keys.ts';
import type { Footprint, WriteLimits, WriteSet } from './write-set.ts';

const DEFAULT_MAX_WRITE_BYTES = 512 * 2 ** 20;
const RETAINED_PAGE = 1024;

interface OpenOptions {
  readonly clock?: Clock;
  /** The most memory that one transaction's buffered writes may take. */
  readonly maxWriteBytes?: number;
  /** How long the past stays readable. */
  readonly retentionMs?: number;
}

interface RunOptions {
  readonly signal?: AbortSignal;
  /** Asked after each `40001`. Say no once the body has done something it cannot repeat. */
  readonly canRetry?: () => boolean;
}

/** Tries of one piece of work. One that has lost is protected from newcomers, until `end`. */
export interface Attempts {
  begin(): Transaction;
  /** After a `40001`, waits until the work may begin again. */
  awaitTurn(signal?: AbortSignal): Promise<void>;
  end(): void;
}

/** One try of `run`'s body. */
interface Attempt {
  readonly retry?: Retry;
  /** What it would have written, if its commit lost. */
  lostWrites?: Footprint;
}

export class Transactions {
  readonly counters: Counters;
  /** In order of snapshot, since snapshots never fall. */
  private readonly active = new Set<BufferedTransaction>();
  private readonly recent = new RecentCommits();
  private readonly retries = new RetryQueue();
  private readonly fences = new Fences();
  private readonly committer: Committer;
  private collecting: Promise<unknown> = Promise.resolve();
  private closed = false;

  private constructor(
    private readonly store: KeyValueStore,
    private readonly timestamps: TimestampSource,
    private readonly limits: WriteLimits,
    private readonly retention: Retention,
    /** Even after a crash, no new commit will lie at or below this. */
    private sealed: Timestamp,
  ) {
    this.committer = new Committer(store, timestamps);
    this.counters = new Counters(store);
  }

  /** Nothing else may write to the store. The caller closes it, after closing this. */
  static async open(store: KeyValueStore, options: OpenOptions = {}): Promise<Transactions> {
    const {
      clock = systemClock,
      maxWriteBytes = DEFAULT_MAX_WRITE_BYTES,
      retentionMs = 0,
    } = options;
    const records = await store.get([HORIZON_KEY, LAST_COMMIT_KEY, SEALED_KEY]);
    const sealed = Math.max(...records.map(recordedTimestamp));
    const timestamps = new TimestampSource(clock, sealed);
    const retention = new Retention(retentionMs * 1000, recordedTimestamp(records[0]));
    const maxKeyBytes = store.maxKeyBytes - SUFFIX_BYTES;
    return new Transactions(store, timestamps, { maxKeyBytes, maxWriteBytes }, retention, sealed);
  }

  begin(): Transaction {
    return this.start({});
  }

  /** A transaction that reads the past, and cannot commit a write. */
  async beginAt(timestamp: Timestamp): Promise<Transaction> {
    this.checkOpen();
    const now = this.timestamps.now();
    if (timestamp > now) {
      throw sqlError('invalidParameterValue', 'the read timestamp lies in the future');
    }
    const oldest = this.retention.oldestOffered(now);
    if (timestamp < oldest) {
      throw sqlError('snapshotTooOld', 'snapshot too old', {
        detail: `The oldest time that can be read is ${new Date(Math.ceil(oldest / 1000)).toISOString()}.`,
        hint: 'The flag --retention sets how long the past is kept.',
      });
    }
    const refuse = () =>
      Promise.reject(sqlError('readOnlyTransaction', 'cannot write while reading the past'));
    const transaction: Transaction = new BufferedTransaction(timestamp, this.store, this.limits, {
      commit: refuse,
      fence: refuse,
      hold: (earlier) => this.retention.hold(transaction, earlier),
      release: () => this.retention.release(transaction),
    });
    this.retention.hold(transaction, timestamp);
    try {
      if (timestamp > this.sealed) await this.seal(now);
      return transaction;
    } catch (error) {
      transaction.rollback();
      throw error;
    }
  }

  /**
   * Runs the body in a transaction and commits it, again and again while it fails with `40001`.
   * The body must not wait for another transaction that writes: that one may be waiting for it.
   */
  async run<T>(
    body: (txn: Transaction) => Promise<T>,
    { signal, canRetry }: RunOptions = {},
  ): Promise<{ result: T; timestamp: Timestamp }> {
    const attempts = this.attempts();
    try {
      for (;;) {
        signal?.throwIfAborted();
        const transaction = attempts.begin();
        try {
          const result = await body(transaction);
          signal?.throwIfAborted();
          return { result, timestamp: await transaction.commit(signal) };
        } catch (error) {
          transaction.rollback();
          if (!(error instanceof SqlError && error.is('serializationFailure'))) throw error;
          signal?.throwIfAborted();
          if (canRetry && !canRetry()) throw error;
        }
        await attempts.awaitTurn(signal);
      }
    } finally {
      attempts.end();
    }
  }

  /** The parts of `run`, for a caller whose transaction is not one function. */
  attempts(): Attempts {
    let retry: Retry | undefined;
    let last: { attempt: Attempt; reads: ReadSet } | undefined;
    return {
      begin: () => {
        const attempt: Attempt = { retry };
        const transaction = this.start(attempt);
        retry?.reads.push(transaction.reads);
        last = { attempt, reads: transaction.reads };
        return transaction;
      },
      awaitTurn: async (signal) => {
        retry ??= this.retries.join();
        retry.reads = last ? [last.reads] : [];
        if (last?.attempt.lostWrites) {
          retry.writes = last.attempt.lostWrites;
          retry.losses++;
        }
        await this.retries.awaitTurn(retry, signal);
        signal?.throwIfAborted();
        // The next snapshot must include the commits that started before the protection did. The
        // event loop gets a turn too, or a body that always fails could never be cancelled.
        await Promise.all([this.committer.settled(), yieldToEventLoop()]);
      },
      end: () => {
        if (retry) this.retries.leave(retry);
        retry = undefined;
      },
    };
  }

  /** No transaction that is open, committing or yet to begin reads anything older than this. */
  horizon(): Timestamp {
    const oldest = this.oldestSnapshot();
    return this.retention.horizon(this.timestamps.now(), oldest);
  }

  /** Those of the transactions that are open or committing. */
  openSnapshots(): Timestamp[] {
    return [...this.active].map(({ snapshot }) => snapshot);
  }

  /** No transaction that may yet commit a write has a snapshot below this. */
  oldestSnapshot(): Timestamp {
    for (const oldest of this.active) return oldest.snapshot;
    return this.timestamps.snapshot();
  }

  /** Removes the versions and discarded ranges that no snapshot from the horizon on can see. */
  collect(): Promise<void> {
    const collected = this.collecting.then(async () => {
      const horizon = this.horizon();
      this.retention.giveUpBefore(horizon);
      const batches = collectInBatches(this.store, horizon);
      while (!this.closed && !(await batches.next()).done);
    });
    this.collecting = collected.catch(() => undefined);
    return collected;
  }

  /** The keys in the range that still have a value in some version, seen by anyone or not. */
  async retainedKeys(range: KeyRange): Promise<Set<Key>> {
    const keys = new Set<Key>();
    let { start } = storedRange(range);
    const { end } = storedRange(range);
    for (;;) {
      const [page = []] = await this.store.scan([{ start, end, limit: RETAINED_PAGE }]);
      for (const { key } of page) if (!isTombstone(key)) keys.add(userKey(key));
      const last = page[RETAINED_PAGE - 1];
      if (!last) return keys;
      start = last.key + '\0';
    }
  }

  /** Refuses new transactions and commits, and waits for those commits that are under way. */
  async close(): Promise<void> {
    this.closed = true;
    this.fences.lowerAll();
    await Promise.all([this.committer.settled(), this.collecting]);
    await this.counters.close();
  }

  /** Makes the past up to now final, even if the server stops and its clock steps back. */
  private async seal(now: Timestamp): Promise<void> {
    const written = this.store.write({ changes: [timestampRecord(SEALED_KEY, now)] });
    await Promise.all([written, this.committer.settled()]);
    this.sealed = Math.max(this.sealed, now);
  }

  private start(attempt: Attempt): BufferedTransaction {
    this.checkOpen();
    const snapshot = this.timestamps.snapshot();
    const transaction: BufferedTransaction = new BufferedTransaction(
      snapshot,
      this.store,
      this.limits,
      {
        commit: (writes, signal) => this.commit(transaction, writes, attempt, signal),
        hold: (timestamp) => this.retention.hold(transaction, timestamp),
        fence: (key) => {
          this.fences.raise(transaction.reads, key);
          return this.committer.settled();
        },
        release: () => {
          this.fences.lower(transaction.reads);
          this.retention.release(transaction);
          this.active.delete(transaction);
          this.recent.forgetUpTo(this.oldestSnapshot());
        },
      },
    );
    this.active.add(transaction);
    return transaction;
  }

  /** Nothing is awaited from the check until the commit is recorded, so no other comes between. */
  private async commit(
    { reads, snapshot }: BufferedTransaction,
    writes: WriteSet,
    attempt: Attempt,
    signal?: AbortSignal,
  ): Promise<Timestamp> {
    const holdsFence = this.fences.isHolder(reads);
    for (let fence; (fence = this.fences.before(reads));) {
      if (holdsFence)
        throw conflict('Another transaction is rewriting a table that this one uses.');
      if (attempt.retry) this.retries.suspend(attempt.retry);
      await this.fences.wait(fence, signal);
    }
    this.checkOpen();
    const footprint = writes.footprint();
    if (this.recent.invalidate(reads, snapshot)) {
      attempt.lostWrites = footprint;
      throw conflict('Another transaction has changed data that this one read.');
    }
    // Those that a fence holder would give way to are the ones it is keeping out.
    if (!holdsFence && this.retries.protects(footprint, attempt.retry)) {
      attempt.lostWrites = footprint;
      throw conflict('This transaction gave way to one that had already lost a conflict.');
    }
    const { timestamp, finished } = this.committer.start({ reads, writes, footprint });
    this.recent.add(timestamp, footprint);
    if (attempt.retry) this.retries.leave(attempt.retry);
    await finished;
    this.sealed = Math.max(this.sealed, timestamp);
    return timestamp;
  }

  private checkOpen(): void {
    if (this.closed) throw sqlError('adminShutdown', 'the database is shutting down');
  }
}

function conflict(detail: string): SqlError {
  return sqlError('serializationFailure', 'could not serialize access due to concurrent update', {
    detail,
    hint: 'The transaction might succeed if retried.',
  });
}
