/** Serializable, multi-version transactions over a key-value store. */
import { SqlError, sqlError } from '../errors.ts';
import { regionOf } from '../keyspace.ts';
import { type Key, type KeyRange, type KeyValueStore, prefixRange } from '../store/key-value.ts';
import { Arbiter } from './arbiter.ts';
import { Attempts, type AttemptSource } from './attempts.ts';
import { BufferedTransaction, type TransactionOwner } from './buffered-transaction.ts';
import { collectInBatches } from './collection.ts';
import { type CommitStep, Committer } from './commit.ts';
import { Counters } from './counters.ts';
import { LockTable } from './locks.ts';
import { Retention } from './retention.ts';
import { SpanTable } from './spans.ts';
import { systemClock, TimestampSource, type Clock } from './timestamps.ts';
import type { Patience, Timestamp, Transaction } from './transaction.ts';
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
import { readKeys } from './versions.ts';
import type { WriteLimits } from './write-set.ts';

const DEFAULT_MAX_WRITE_BYTES = 512 * 2 ** 20;
const DEFAULT_SPILL_BYTES = 4 * 2 ** 20;
const RETAINED_PAGE = 1024;

interface OpenOptions extends Partial<Pick<WriteLimits, 'spillBytes' | 'regionOf'>> {
  readonly clock?: Clock;
  /** The most memory that one transaction's buffered writes may take. */
  readonly maxWriteBytes?: number;
  /** How long the past stays readable. */
  readonly retentionMs?: number;
  /** How long a transaction may lie idle on locks that another waits for. */
  readonly maxIdleMs?: number;
}

/** The patience is for the waits of a commit, and of a retry for its turn. */
export interface RunOptions extends Patience {
  /** Asked after each `40001`. Say no once the body has done something it cannot repeat. */
  readonly canRetry?: () => boolean;
}

export class Transactions {
  readonly counters: Counters;
  private readonly committer: CommitStep;
  private readonly arbiter: Arbiter;
  private readonly source: AttemptSource;
  private ages = 0;
  private collecting: Promise<unknown> = Promise.resolve();
  private closed = false;

  private constructor(
    private readonly store: KeyValueStore,
    private readonly spans: SpanTable,
    private readonly timestamps: TimestampSource,
    private readonly limits: WriteLimits,
    private readonly retention: Retention,
    locks: LockTable,
    /** Even after a crash, no new commit will lie at or below this. */
    private sealed: Timestamp,
  ) {
    const committer = (this.committer = new Committer(store, timestamps));
    this.arbiter = new Arbiter({ store, spans, timestamps, committer, retention, locks });
    this.source = {
      locks,
      nextAge: () => this.ages++,
      start: (age) => this.start(age),
      settled: () => committer.settled(),
    };
    this.counters = new Counters(store);
  }

  /** Nothing else may write to the store. The caller closes it, after closing this. */
  static async open(store: KeyValueStore, options: OpenOptions = {}): Promise<Transactions> {
    const {
      clock = systemClock,
      maxWriteBytes = DEFAULT_MAX_WRITE_BYTES,
      spillBytes = DEFAULT_SPILL_BYTES,
      retentionMs = 0,
    } = options;
    const records = await store.get([HORIZON_KEY, LAST_COMMIT_KEY, SEALED_KEY]);
    const sealed = Math.max(...records.map(recordedTimestamp));
    const spans = await SpanTable.read(store);
    const latest = spans.all.reduce((time, { last }) => Math.max(time, last), sealed);
    const timestamps = new TimestampSource(clock, latest);
    const retention = new Retention(retentionMs * 1000, recordedTimestamp(records[0]));
    const maxKeyBytes = store.maxKeyBytes - SUFFIX_BYTES;
    const locks = new LockTable(options.maxIdleMs);
    return new Transactions(
      store,
      spans,
      timestamps,
      { maxKeyBytes, maxWriteBytes, spillBytes, regionOf: options.regionOf ?? regionOf },
      retention,
      locks,
      sealed,
    );
  }

  begin(): Transaction {
    return this.start(this.ages++);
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
    const readOnly = () => sqlError('readOnlyTransaction', 'cannot write while reading the past');
    const refuse = () => Promise.reject(readOnly());
    const { store, spans, limits } = this;
    const owner: TransactionOwner = {
      commit: refuse,
      lock: refuse,
      lockToSpill: refuse,
      startSpill() {
        throw readOnly();
      },
      fence: refuse,
      pause: () => {},
      peek: async (_, key) =>
        (await readKeys(store, [key], { snapshot: timestamp, spans: spans.all }))[0],
      hold: (txn, earlier) => this.retention.hold(txn, earlier),
      release: (txn) => this.retention.release(txn),
    };
    const transaction = new BufferedTransaction(timestamp, 0, store, spans, limits, owner);
    this.retention.hold(transaction, timestamp);
    try {
      if (timestamp > Math.max(this.sealed, this.arbiter.lastCommit)) await this.seal(now);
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
    { signal, timeoutMs, canRetry }: RunOptions = {},
  ): Promise<{ result: T; timestamp: Timestamp }> {
    const attempts = this.attempts();
    try {
      for (;;) {
        signal?.throwIfAborted();
        const transaction = attempts.begin();
        try {
          const result = await body(transaction);
          signal?.throwIfAborted();
          return { result, timestamp: await transaction.commit({ signal, timeoutMs }) };
        } catch (error) {
          transaction.rollback();
          if (!(error instanceof SqlError && error.is('serializationFailure'))) throw error;
          signal?.throwIfAborted();
          if (canRetry && !canRetry()) throw error;
        }
        await attempts.awaitTurn({ signal, timeoutMs });
      }
    } finally {
      attempts.pause();
    }
  }

  /** The parts of `run`, for a caller whose transaction is not one function. */
  attempts(): Attempts {
    return new Attempts(this.source);
  }

  /** No transaction that is open, committing or yet to begin reads anything older than this. */
  horizon(): Timestamp {
    const oldest = this.oldestSnapshot();
    return this.retention.horizon(this.timestamps.now(), oldest);
  }

  /** Those of the transactions that are open or committing. */
  openSnapshots(): Timestamp[] {
    return [...this.arbiter.active].flatMap(({ origin, snapshot }) => [origin, snapshot]);
  }

  /** Whether one that is open or committing has passed the key to `assume`. */
  isAssumed(key: Key): boolean {
    const ranges = [prefixRange(key)];
    return [...this.arbiter.active].some(({ assumptions }) => assumptions.hasKeyIn(ranges));
  }

  /** No transaction that may yet commit a write has a snapshot below this. */
  oldestSnapshot(): Timestamp {
    return this.arbiter.oldestSnapshot();
  }

  /** Removes the versions and discarded ranges that no snapshot from the horizon on can see. */
  collect(): Promise<void> {
    const collected = this.collecting.then(async () => {
      const horizon = this.horizon();
      this.retention.giveUpBefore(horizon);
      const batches = collectInBatches(this.store, this.spans, horizon);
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
    this.arbiter.refusal = shuttingDown();
    this.source.locks.releaseAll(this.arbiter.refusal);
    await Promise.all([this.committer.settled(), this.collecting]);
    await this.counters.close();
  }

  /** Makes the past up to now final, even if the server stops and its clock steps back. */
  private async seal(now: Timestamp): Promise<void> {
    const written = this.store.write({ changes: [timestampRecord(SEALED_KEY, now)] });
    await Promise.all([written, this.committer.settled()]);
    this.sealed = Math.max(this.sealed, now);
  }

  private start(age: number): BufferedTransaction {
    this.checkOpen();
    const { store, spans, limits, arbiter } = this;
    const transaction = new BufferedTransaction(
      this.timestamps.snapshot(),
      age,
      store,
      spans,
      limits,
      arbiter,
    );
    arbiter.active.add(transaction);
    return transaction;
  }

  private checkOpen(): void {
    if (this.closed) throw shuttingDown();
  }
}

function shuttingDown(): SqlError {
  return sqlError('adminShutdown', 'the database is shutting down');
}
