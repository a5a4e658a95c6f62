/** One transaction's reads and buffered writes. Whether it may commit is its owner's decision. */
import { sqlError } from '../errors.ts';
import type { Key, KeyRange, KeyValueReader } from '../store/key-value.ts';
import { changeAt, readJournal, summarize } from './journal.ts';
import { mergeRanges } from './ranges.ts';
import { ReadSet } from './read-set.ts';
import {
  type Change,
  type RangeView,
  type ReadOptions,
  type Savepoint,
  type StampedEntry,
  type Timestamp,
  type Transaction,
  UNCOMMITTED,
} from './transaction.ts';
import { readKeys, readView } from './versions.ts';
import { WriteSet, type WriteLimits } from './write-set.ts';

export interface TransactionOwner {
  /** Called at most once, and only if something was written. */
  commit(writes: WriteSet, signal?: AbortSignal): Promise<Timestamp>;
  hold(timestamp: Timestamp): boolean;
  fence(key: Key): Promise<void>;
  /** Called once, when the snapshot is no longer needed. */
  release(): void;
}

export class BufferedTransaction implements Transaction {
  readonly reads = new ReadSet();
  private readonly listeners: Parameters<Transaction['onEnd']>[0][] = [];
  /** Gone once the transaction has ended. */
  private writes: WriteSet | undefined;

  constructor(
    readonly snapshot: Timestamp,
    private readonly store: KeyValueReader,
    limits: WriteLimits,
    private readonly owner: TransactionOwner,
  ) {
    this.writes = new WriteSet(limits);
  }

  get hasWritten(): boolean {
    return this.writes?.isEmpty === false;
  }

  async get(keys: readonly Key[], options?: ReadOptions): Promise<(Uint8Array | undefined)[]> {
    const writes = this.whileOpen();
    const own = keys.map((key) => writes.get(key));
    const unwritten = keys.filter((_, index) => own[index] === undefined);
    const stored = await readKeys(this.store, unwritten, this.snapshot);
    this.whileOpen();
    if (!options?.untracked) {
      unwritten.forEach((key, index) => this.reads.addKey(key, stored[index] !== undefined));
    }
    let next = 0;
    return own.map((value) => (value === undefined ? stored[next++] : (value ?? undefined)));
  }

  dependOn(key: Key): void {
    this.whileOpen();
    this.reads.addKey(key, true);
  }

  /** Sees the writes made before this call, and not those made while its pages are read. */
  scan(range: KeyRange, options?: ReadOptions): AsyncIterable<StampedEntry[]> {
    return this.pagesOf(this.view([range], options));
  }

  view(ranges: readonly KeyRange[], options?: ReadOptions): RangeView {
    const merged = mergeRanges(ranges);
    const writes = this.whileOpen().within(merged);
    if (!options?.untracked) this.reads.addRanges(merged);
    return { snapshot: this.snapshot, ranges: merged, writes };
  }

  hold(timestamp: Timestamp): boolean {
    this.whileOpen();
    return timestamp >= this.snapshot || this.owner.hold(timestamp);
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
    const own = summarize(journal, written, writes);
    return own ? [changeAt(UNCOMMITTED, own), ...changes] : changes;
  }

  /** Keeps `value` itself, which must not be changed afterwards. */
  put(key: Key, value: Uint8Array): void {
    this.whileOpen().set(key, value);
  }

  delete(key: Key): void {
    this.whileOpen().set(key, null);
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
    this.whileOpen();
    return this.owner.fence(key);
  }

  savepoint(): Savepoint {
    return this.whileOpen().savepoint();
  }

  rollbackTo(savepoint: Savepoint): void {
    this.whileOpen().rollbackTo(savepoint);
  }

  releaseSavepoints(): void {
    this.whileOpen().releaseSavepoints();
  }

  async commit(signal?: AbortSignal): Promise<Timestamp> {
    const writes = this.whileOpen();
    this.writes = undefined;
    let timestamp: Timestamp | undefined;
    try {
      timestamp = writes.isEmpty ? this.snapshot : await this.owner.commit(writes, signal);
      return timestamp;
    } finally {
      this.owner.release();
      if (this.listeners.length > 0) await this.announce(timestamp !== undefined);
    }
  }

  rollback(): void {
    if (!this.writes) return;
    this.writes = undefined;
    this.owner.release();
    if (this.listeners.length > 0) void this.announce(false);
  }

  onEnd(listener: (isCommitted: boolean) => void | Promise<void>): void {
    this.whileOpen();
    this.listeners.push(listener);
  }

  private announce(isCommitted: boolean): Promise<unknown> {
    return Promise.allSettled(this.listeners.map(async (listener) => listener(isCommitted)));
  }

  private async *pagesOf(view: RangeView): AsyncGenerator<StampedEntry[]> {
    for await (const page of readView(this.store, view)) {
      this.whileOpen();
      yield page;
    }
    this.whileOpen();
  }

  /** Also asked after each read, since an ended transaction's versions may have been collected. */
  private whileOpen(): WriteSet {
    if (!this.writes) throw sqlError('objectNotInPrerequisiteState', 'the transaction has ended');
    return this.writes;
  }
}
