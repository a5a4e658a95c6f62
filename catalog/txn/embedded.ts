/** The authority of a server that has its store to itself. */
import type { SqlError } from '../errors.ts';
import { regionOf } from '../keyspace.ts';
import { type Key, type KeyValueStore, prefixRange } from '../store/key-value.ts';
import { Arbiter } from './arbiter.ts';
import type { Authority, Duties } from './authority.ts';
import { BufferedTransaction } from './buffered-transaction.ts';
import { collectInBatches } from './collection.ts';
import { Committer } from './commit.ts';
import { OwnCounters } from './counters.ts';
import { LockTable } from './locks.ts';
import { Retention } from './retention.ts';
import { SpanTable } from './spans.ts';
import { type Clock, clockFrom, TimestampSource } from './timestamps.ts';
import type { Period, Timestamp } from './transaction.ts';
import {
  HORIZON_KEY,
  LAST_COMMIT_KEY,
  recordedTimestamp,
  SEALED_KEY,
  SUFFIX_BYTES,
  timestampRecord,
} from './version-keys.ts';
import { MAX_WRITE_BYTES, type WriteLimits } from './write-set.ts';

const DEFAULT_SPILL_BYTES = 4 * 2 ** 20;

export interface EmbeddedOptions extends Partial<Omit<WriteLimits, 'maxKeyBytes'>> {
  readonly clock?: Clock;
  /** How long the past stays readable. */
  readonly retentionMs?: number;
  /** How long a transaction may lie idle on locks that another waits for. */
  readonly maxIdleMs?: number;
}

/** Any server that it is asked about came before it. */
const ALL_DUTIES: Duties = {
  server: undefined,
  take: async () => () => {},
  hasEnded: async () => true,
  onVacancy() {},
};

export class EmbeddedAuthority implements Authority {
  readonly duties = ALL_DUTIES;
  readonly counters: OwnCounters;
  readonly limits: WriteLimits;
  readonly retention: Retention;
  readonly locks: LockTable;
  private readonly timestamps: TimestampSource;
  private readonly committer: Committer;
  private readonly arbiter: Arbiter;
  private ages = 0;

  private constructor(
    readonly store: KeyValueStore,
    readonly spans: SpanTable,
    collected: Timestamp,
    /** Even after a crash, no new commit will lie at or below this. */
    private sealed: Timestamp,
    options: EmbeddedOptions,
  ) {
    const latest = spans.all.reduce((time, { last }) => Math.max(time, last), sealed);
    const timestamps = (this.timestamps = new TimestampSource(
      options.clock ?? clockFrom(latest),
      latest,
    ));
    const retention = (this.retention = new Retention(
      (options.retentionMs ?? 0) * 1000,
      collected,
    ));
    const locks = (this.locks = new LockTable(options.maxIdleMs));
    const committer = (this.committer = new Committer(store, timestamps));
    this.arbiter = new Arbiter({ store, spans, timestamps, committer, retention, locks });
    this.counters = new OwnCounters(store);
    this.limits = {
      maxKeyBytes: store.maxKeyBytes - SUFFIX_BYTES,
      maxWriteBytes: options.maxWriteBytes ?? MAX_WRITE_BYTES,
      spillBytes: options.spillBytes ?? DEFAULT_SPILL_BYTES,
      regionOf: options.regionOf ?? regionOf,
    };
  }

  static async open(store: KeyValueStore, options: EmbeddedOptions): Promise<EmbeddedAuthority> {
    const records = await store.get([HORIZON_KEY, LAST_COMMIT_KEY, SEALED_KEY]);
    const times = records.map(recordedTimestamp);
    const spans = await SpanTable.read(store);
    return new EmbeddedAuthority(store, spans, times[0]!, Math.max(...times), options);
  }

  nextAge(): number {
    return this.ages++;
  }

  start(age: number): BufferedTransaction {
    const { store, spans, limits, arbiter, timestamps } = this;
    const txn = new BufferedTransaction(timestamps.snapshot(), age, store, spans, limits, arbiter);
    arbiter.active.add(txn);
    return txn;
  }

  settled(): Promise<void> {
    return this.committer.settled();
  }

  now(): Timestamp {
    return this.timestamps.now();
  }

  /** It holds even if the server stops and its clock steps back. */
  async seal({ snapshot }: BufferedTransaction): Promise<void> {
    if (snapshot <= Math.max(this.sealed, this.arbiter.lastCommit)) return;
    const now = this.now();
    const written = this.store.write({ changes: [timestampRecord(SEALED_KEY, now)] });
    await Promise.all([written, this.committer.settled()]);
    this.sealed = Math.max(this.sealed, now);
  }

  async refresh(): Promise<void> {}

  horizon(): Timestamp {
    const oldest = this.oldestSnapshot();
    return this.retention.horizon(this.now(), oldest);
  }

  oldestSnapshot(): Timestamp {
    return this.arbiter.oldestSnapshot();
  }

  openSnapshots(): Period[] {
    return [...this.arbiter.active].flatMap((txn) => txn.periods());
  }

  isAssumed(key: Key): boolean {
    const ranges = [prefixRange(key)];
    return [...this.arbiter.active].some(({ assumptions }) => assumptions.hasKeyIn(ranges));
  }

  async *collect(oldestPin: () => Promise<Timestamp>): AsyncGenerator<void> {
    const horizon = this.horizon();
    this.retention.giveUpBefore(horizon);
    yield* collectInBatches(this.store, this.spans, Math.min(horizon, await oldestPin()));
  }

  async close(reason: SqlError): Promise<void> {
    this.arbiter.refusal = reason;
    this.locks.releaseAll(reason);
    await this.committer.settled();
    await this.counters.close();
  }
}
