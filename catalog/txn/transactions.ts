/** Serializable, multi-version transactions over a key-value store. */
import { SqlError, sqlError } from '../errors.ts';
import type { Key, KeyRange, KeyValueStore } from '../store/key-value.ts';
import { Attempts, type AttemptSource } from './attempts.ts';
import type { Authority, Causality, Duties, Placement } from './authority.ts';
import { BufferedTransaction, type TransactionOwner } from './buffered-transaction.ts';
import type { Counters } from './counters.ts';
import { EmbeddedAuthority, type EmbeddedOptions } from './embedded.ts';
import { listPins } from './pins.ts';
import type { Patience, Period, Timestamp, Transaction } from './transaction.ts';
import { isTombstone, storedRange, userKey } from './version-keys.ts';
import { readKeys } from './versions.ts';

const RETAINED_PAGE = 1024;

/** The patience is for the waits of a commit, and of a retry for its turn. */
export interface RunOptions extends Patience {
  /** Asked after each `40001`. Say no once the body has done something it cannot repeat. */
  readonly canRetry?: () => boolean;
}

function pastOwner(authority: Authority, snapshot: Timestamp): TransactionOwner {
  const { store, spans, retention } = authority;
  const readOnly = () => sqlError('readOnlyTransaction', 'cannot write while reading the past');
  const refuse = () => Promise.reject(readOnly());
  return {
    commit: refuse,
    lock: refuse,
    lockToSpill: refuse,
    startSpill() {
      throw readOnly();
    },
    fence: refuse,
    pause: () => {},
    confirm: authority.confirm,
    peek: async (_, key) => (await readKeys(store, [key], { snapshot, spans: spans.all }))[0],
    hold: (txn, earlier) => retention.hold(txn, earlier),
    release: (txn) => retention.release(txn),
  };
}

export class Transactions {
  readonly counters: Counters;
  readonly duties: Duties;
  /** Only a cluster has these two. */
  readonly placement: Placement | undefined;
  readonly causality: Causality | undefined;
  private readonly source: AttemptSource;
  private collecting: Promise<unknown> = Promise.resolve();
  private closed = false;

  constructor(private readonly authority: Authority) {
    this.counters = authority.counters;
    this.duties = authority.duties;
    this.placement = authority.placement;
    this.causality = authority.causality;
    this.source = {
      locks: authority.locks,
      nextAge: () => authority.nextAge(),
      start: (age) => this.start(age),
      settled: () => authority.settled(),
    };
  }

  /** Nothing else may write to the store. The caller closes it, after closing this. */
  static async open(store: KeyValueStore, options: EmbeddedOptions = {}): Promise<Transactions> {
    return new Transactions(await EmbeddedAuthority.open(store, options));
  }

  begin(): Transaction {
    return this.start(this.authority.nextAge());
  }

  /** A transaction that reads the past, and cannot commit a write. What is pinned has no age limit. */
  async beginAt(timestamp: Timestamp, { isPinned = false } = {}): Promise<Transaction> {
    this.checkOpen();
    const { authority } = this;
    const { store, spans, limits, retention } = authority;
    const now = authority.now();
    if (timestamp > now) {
      throw sqlError('invalidParameterValue', 'the read timestamp lies in the future');
    }
    const oldest = retention.oldestOffered(now);
    if (timestamp < oldest && !isPinned) {
      throw sqlError('snapshotTooOld', 'snapshot too old', {
        detail: `The oldest time that can be read is ${new Date(Math.ceil(oldest / 1000)).toISOString()}.`,
        hint: 'The flag --retention sets how long the past is kept.',
      });
    }
    const owner = pastOwner(authority, timestamp);
    const transaction = new BufferedTransaction(timestamp, 0, store, spans, limits, owner);
    retention.hold(transaction, timestamp);
    try {
      await authority.seal(transaction);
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
        transaction.signal = signal;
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

  /** The time that commits go by, on which servers agree whatever their wall clocks say. */
  now(): Timestamp {
    return this.authority.now();
  }

  /** No transaction that is open, committing or yet to begin reads anything older, unless it is pinned. */
  horizon(): Timestamp {
    return this.authority.horizon();
  }

  /** They hold the snapshots of the transactions that are open or committing, on any server. */
  openSnapshots(): Period[] {
    return this.authority.openSnapshots();
  }

  /** Whether one that is open or committing may have passed this version's key to `assume`. */
  isAssumed(key: Key): boolean {
    return this.authority.isAssumed(key);
  }

  /** No transaction that may yet commit a write has a snapshot below this. */
  oldestSnapshot(): Timestamp {
    return this.authority.oldestSnapshot();
  }

  /** Removes the versions and discarded ranges that no pin, and no snapshot from the horizon on, can see. */
  collect(): Promise<void> {
    const collected = this.collecting.then(async () => {
      const batches = this.authority.collect(() => this.oldestPin());
      while (!this.closed && !(await batches.next()).done);
    });
    this.collecting = collected.catch(() => undefined);
    return collected;
  }

  /** The keys in the range that still have a value in some version, seen by anyone or not. */
  async retainedKeys(range: KeyRange): Promise<Set<Key>> {
    await this.authority.refresh();
    const keys = new Set<Key>();
    let { start } = storedRange(range);
    const { end } = storedRange(range);
    for (;;) {
      const [page = []] = await this.authority.store.scan([{ start, end, limit: RETAINED_PAGE }]);
      for (const { key } of page) if (!isTombstone(key)) keys.add(userKey(key));
      const last = page[RETAINED_PAGE - 1];
      if (!last) return keys;
      start = last.key + '\0';
    }
  }

  /** Refuses new transactions and commits, and waits for those commits that are under way. */
  async close(): Promise<void> {
    this.closed = true;
    await Promise.all([this.authority.close(shuttingDown()), this.collecting]);
  }

  private async oldestPin(): Promise<Timestamp> {
    const txn = this.authority.start(this.authority.nextAge());
    const pins = await listPins(txn).finally(() => txn.rollback());
    return Math.min(...pins.map(({ snapshot }) => snapshot));
  }

  private start(age: number): BufferedTransaction {
    this.checkOpen();
    return this.authority.start(age);
  }

  private checkOpen(): void {
    if (this.closed) throw shuttingDown();
  }
}

function shuttingDown(): SqlError {
  return sqlError('adminShutdown', 'the database is shutting down');
}
