/** One transaction's reads and buffered writes. Whether it may commit is its owner's decision. */
import { sqlError } from '../errors.ts';
import type { Soon } from '../soon.ts';
import type { Key, KeyRange, KeyValueReader } from '../store/key-value.ts';
import { changeAt, readJournal, summarize } from './journal.ts';
import { Claim, Locker } from './locks.ts';
import { mergeRanges } from './ranges.ts';
import { ReadSet } from './read-set.ts';
import type { SpanTable } from './spans.ts';
import type { Spill } from './spill.ts';
import {
  type Change,
  type LockMode,
  type Moment,
  type Patience,
  type Period,
  type RangeView,
  type ReadOptions,
  type Savepoint,
  type StampedEntry,
  type Timestamp,
  type Transaction,
  UNCOMMITTED,
} from './transaction.ts';
import { readKeys, readView } from './versions.ts';
import { type Footprint, WriteSet, type WriteLimits } from './write-set.ts';

type Listener = Parameters<Transaction['onEnd']>[0];

export interface TransactionOwner {
  /** Called at most once, and only if something was written. */
  commit(txn: BufferedTransaction, writes: WriteSet, patience: Patience): Promise<Timestamp>;
  /** In place of that, if nothing was. It fails if what was read cannot be trusted. */
  readonly confirm?: (txn: BufferedTransaction) => Promise<void>;
  /** Returns nothing if there was no need to wait. */
  lock(txn: BufferedTransaction, claim: Claim, patience: Patience): Promise<void> | undefined;
  startSpill(txn: BufferedTransaction): Spill;
  /** If it has to wait, it must be asked again afterwards. */
  lockToSpill(
    txn: BufferedTransaction,
    ranges: readonly KeyRange[],
    patience: Patience,
  ): Promise<void> | undefined;
  pause(locker: Locker): void;
  fence(txn: BufferedTransaction, key: Key): Promise<void>;
  /** For an owner that has a quicker way to the committed values than the store. */
  read?(txn: BufferedTransaction, keys: readonly Key[]): Promise<(Uint8Array | undefined)[]>;
  peek(txn: BufferedTransaction, key: Key): Soon<Uint8Array | undefined>;
  hold(txn: BufferedTransaction, timestamp: Timestamp): boolean;
  /** Called once, when its snapshot and its locks are no longer needed. */
  release(txn: BufferedTransaction): void;
}

export class BufferedTransaction implements Transaction {
  snapshot: Timestamp;
  signal: AbortSignal | undefined;
  readonly reads = new ReadSet();
  /** What has been passed to `assume`. */
  readonly assumptions = new ReadSet();
  /** What was read untracked, which the snapshot must not move past either. */
  glimpses: ReadSet | undefined;
  /** Once it has asked for a lock, or come to commit. */
  locker: Locker | undefined;
  /** Once its buffer has been full. */
  spilled: Spill | undefined;
  private listeners: Map<string | number, Listener> | undefined;
  private hasEnded = false;
  /** Since the last spill. */
  private hasOnlyAdded = true;
  /** It waits for one lock at a time. */
  private locking: Promise<void> | undefined;
  private buffer: WriteSet | undefined;

  constructor(
    /** Its first snapshot. */
    readonly origin: Timestamp,
    /** Decides conflicts over locks: the lower, the older. */
    readonly age: number,
    private readonly store: KeyValueReader,
    private readonly spans: SpanTable,
    private readonly limits: WriteLimits,
    private readonly owner: TransactionOwner,
  ) {
    this.snapshot = origin;
  }

  get hasWritten(): boolean {
    return !this.hasEnded && !this.isEmpty;
  }

  ownLocker(): Locker {
    return (this.locker ??= new Locker(this.age));
  }

  periods(): Period[] {
    return [this.origin, this.snapshot].map((time) => ({ first: time, last: time }));
  }

  /** What it wrote, or would have. */
  footprint(): Footprint | undefined {
    const footprint = this.buffer?.footprint();
    return footprint && this.spilled ? { ...footprint, blurred: this.spilled.ranges } : footprint;
  }

  async get(keys: readonly Key[], options?: ReadOptions): Promise<(Uint8Array | undefined)[]> {
    this.checkOpen();
    const { buffer, snapshot } = this;
    const own = buffer && keys.map((key) => this.unstored(buffer, key));
    const unwritten = own ? keys.filter((_, index) => own[index] === undefined) : keys;
    const stored = await (this.owner.read?.(this, unwritten) ??
      readKeys(this.store, unwritten, this.moment()));
    this.checkOpen();
    if (snapshot !== this.snapshot) return this.get(keys, options);
    const reads = this.readsFor(options);
    reads.addKeys(unwritten, stored);
    if (!own || unwritten.length === keys.length) return stored;
    let next = 0;
    return own.map((value) => (value === undefined ? stored[next++] : (value ?? undefined)));
  }

  peek(key: Key): Soon<Uint8Array | undefined> {
    this.checkOpen();
    const own = this.buffer?.get(key);
    return own === undefined ? this.owner.peek(this, key) : (own ?? undefined);
  }

  dependOn(key: Key): void {
    this.checkOpen();
    this.reads.addKey(key, true);
  }

  assume(key: Key): void {
    this.checkOpen();
    this.assumptions.addKey(key, true);
  }

  /** Sees the writes made before this call, and not those made while its pages are read. */
  scan(range: KeyRange, options?: ReadOptions): AsyncIterable<StampedEntry[]> {
    return this.pagesOf(this.view([range], options));
  }

  view(ranges: readonly KeyRange[], options?: ReadOptions): RangeView {
    const merged = mergeRanges(ranges);
    this.checkOpen();
    const buffered = this.buffer?.within(merged) ?? [];
    const writes = this.spilled?.within(merged, buffered) ?? buffered;
    this.readsFor(options).addRanges(merged);
    const { snapshot, spans } = this.moment();
    return { snapshot, spans, ranges: merged, writes };
  }

  viewAt(timestamp: Timestamp, ranges: readonly KeyRange[]): RangeView {
    this.checkOpen();
    return { snapshot: timestamp, spans: this.spans.all, ranges: mergeRanges(ranges), writes: [] };
  }

  hold(timestamp: Timestamp): boolean {
    this.checkOpen();
    return timestamp >= this.origin || this.owner.hold(this, timestamp);
  }

  async changesSince(key: Key, since: Timestamp): Promise<Change[] | undefined> {
    const changes = await readJournal(this.store, key, since, this.snapshot);
    const writes = this.whileOpen();
    // The range stood still from `since` to its next change, however long ago `since` is.
    const next = changes.at(-1);
    if (next && !this.hold(next.timestamp - 1)) return undefined;
    const journal = writes.journals.get(key);
    if (!journal || since === UNCOMMITTED) return changes;
    const written = writes.within([journal.range]).map(([each]) => each);
    const own = summarize(journal, written, writes, this.spilled?.journals.get(key));
    return own ? [changeAt(UNCOMMITTED, own), ...changes] : changes;
  }

  async lock(ranges: readonly KeyRange[], mode: LockMode, patience: Patience = {}): Promise<void> {
    while (this.locking) await this.locking;
    this.checkOpen();
    const locking = this.owner.lock(this, Claim.of(ranges, mode), patience);
    if (locking) await (this.locking = locking.finally(() => (this.locking = undefined)));
  }

  awaitOthers<T>(work: Promise<T>): Promise<T> {
    const { locker } = this;
    if (!locker) return work;
    this.owner.pause(locker);
    return work.finally(() => (locker.idleSince = undefined));
  }

  /** Keeps `value` itself, which must not be changed afterwards. */
  put(key: Key, value: Uint8Array): void {
    this.whileOpen().set(key, value);
  }

  delete(key: Key): void {
    this.whileOpen().set(key, null);
  }

  spill(patience: () => Patience, hasOnlyAdded = false): Promise<void> | undefined {
    this.hasOnlyAdded &&= hasOnlyAdded;
    return this.buffer?.isFull ? this.spillBuffer(patience()) : undefined;
  }

  discard(range: KeyRange): void {
    this.whileOpen().discard(range);
  }

  keepJournal(key: Key, range: KeyRange, removed: number): void {
    const { journals } = this.whileOpen();
    const journal = journals.get(key);
    if (journal) journal.removed += removed;
    else journals.set(key, { range, removed });
  }

  fence(key: Key): Promise<void> {
    this.checkOpen();
    return this.owner.fence(this, key);
  }

  savepoint(): Savepoint {
    return this.whileOpen().savepoint();
  }

  rollbackTo(savepoint: Savepoint): void {
    this.whileOpen().rollbackTo(savepoint);
    if (savepoint.undoesFrom === undefined) return;
    this.spilled?.undoFrom(savepoint.undoesFrom);
    this.reads.forgetAbsences();
  }

  releaseSavepoints(): void {
    this.whileOpen().releaseSavepoints();
  }

  async commit(patience: Patience = {}): Promise<Timestamp> {
    if (this.hasEnded) throw ended();
    this.hasEnded = true;
    this.signal = patience.signal;
    let timestamp: Timestamp | undefined;
    try {
      if (this.locker?.wound) throw this.locker.wound;
      const writes = this.buffer;
      if (this.spilled) await this.spilled.landed;
      if (this.owner.confirm && this.isEmpty) await this.owner.confirm(this);
      timestamp =
        !writes || this.isEmpty ? this.snapshot : await this.owner.commit(this, writes, patience);
      this.buffer = undefined;
      return timestamp;
    } finally {
      this.owner.release(this);
      if (this.spilled) await this.spilled.end();
      if (this.listeners) await announce(this.listeners.values(), timestamp !== undefined);
    }
  }

  rollback(): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    this.owner.release(this);
    void this.spilled?.end();
    if (this.listeners) void announce(this.listeners.values(), false);
  }

  /** Once it has ended and is not to be tried again: frees its writes, whoever still refers to it. */
  shed(): void {
    if (this.hasEnded) this.buffer = undefined;
  }

  onEnd(listener: Listener, purpose?: string): void {
    this.checkOpen();
    const listeners = (this.listeners ??= new Map());
    listeners.set(purpose ?? listeners.size, listener);
  }

  private get isEmpty(): boolean {
    return this.buffer?.isEmpty !== false && this.spilled?.isEmpty !== false;
  }

  private moment(): Moment {
    return { snapshot: this.snapshot, spans: this.spilled?.spans() ?? this.spans.all };
  }

  /** Its own latest write to the key, unless that is to be read from the store. */
  private unstored(buffer: WriteSet, key: Key): Uint8Array | null | undefined {
    const value = buffer.get(key);
    return value === undefined ? this.spilled?.get(key) : value;
  }

  /** One buffer is written while the next fills. */
  private async spillBuffer(patience: Patience): Promise<void> {
    await this.spilled?.landed;
    for (;;) {
      while (this.locking) await this.locking;
      const buffer = this.whileOpen();
      const spillable = buffer.spillable();
      if (spillable.keys.length === 0) return buffer.stay();
      const spilled = (this.spilled ??= this.owner.startSpill(this));
      const hulls = spilled.widen(spillable.hulls);
      const locking = this.owner.lockToSpill(this, mergeRanges([...hulls.values()]), patience);
      if (locking) {
        this.locking = locking.finally(() => (this.locking = undefined));
        continue;
      }
      const layers = buffer.extract(spillable);
      spilled.add(layers, hulls, buffer.journals, this.hasOnlyAdded);
      this.hasOnlyAdded = true;
      // Reading through many layers would be slow.
      return layers.length > 2 ? spilled.landed : undefined;
    }
  }

  private readsFor(options: ReadOptions | undefined): ReadSet {
    return options?.untracked ? (this.glimpses ??= new ReadSet()) : this.reads;
  }

  private async *pagesOf(view: RangeView): AsyncGenerator<StampedEntry[]> {
    for await (const page of readView(this.store, view)) {
      this.checkOpen();
      yield page;
    }
    this.checkOpen();
  }

  /** Also asked after each read, since an ended transaction's versions may have been collected. */
  private checkOpen(): void {
    if (this.hasEnded) throw ended();
    if (this.locker?.wound) throw this.locker.wound;
  }

  private whileOpen(): WriteSet {
    this.checkOpen();
    return (this.buffer ??= new WriteSet(this.limits));
  }
}

function announce(listeners: Iterable<Listener>, isCommitted: boolean): Promise<unknown> {
  return Promise.allSettled([...listeners].map(async (listener) => listener(isCommitted)));
}

function ended() {
  return sqlError('objectNotInPrerequisiteState', 'the transaction has ended');
}
