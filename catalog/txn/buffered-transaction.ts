/** One transaction's reads and buffered writes. Whether it may commit is its owner's decision. */
import { sqlError } from '../errors.ts';
import type { Key, KeyRange, KeyValueReader } from '../store/key-value.ts';
import { mergeRanges } from './ranges.ts';
import { ReadSet } from './read-set.ts';
import type {
  RangeView,
  ReadOptions,
  Savepoint,
  StampedEntry,
  Timestamp,
  Transaction,
} from './transaction.ts';
import { readKeys, readView } from './versions.ts';
import { WriteSet, type WriteLimits } from './write-set.ts';

export interface TransactionOwner {
  /** Called at most once, and only if something was written. */
  commit(writes: WriteSet): Promise<Timestamp>;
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
    return this.pagesOf(options?.untracked ? this.describe([range]) : this.view([range]));
  }

  view(ranges: readonly KeyRange[]): RangeView {
    const view = this.describe(ranges);
    this.reads.addRanges(view.ranges);
    return view;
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

  savepoint(): Savepoint {
    return this.whileOpen().savepoint();
  }

  rollbackTo(savepoint: Savepoint): void {
    this.whileOpen().rollbackTo(savepoint);
  }

  releaseSavepoints(): void {
    this.whileOpen().releaseSavepoints();
  }

  async commit(): Promise<Timestamp> {
    const writes = this.whileOpen();
    this.writes = undefined;
    let timestamp: Timestamp | undefined;
    try {
      timestamp = writes.isEmpty ? this.snapshot : await this.owner.commit(writes);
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

  private describe(ranges: readonly KeyRange[]): RangeView {
    const merged = mergeRanges(ranges);
    return { snapshot: this.snapshot, ranges: merged, writes: this.whileOpen().within(merged) };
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
