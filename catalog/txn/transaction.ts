/** What the catalog and the connectors see of the multi-version transaction layer. */
import type { Soon } from '../soon.ts';
import type { Entry, Key, KeyRange } from '../store/key-value.ts';

/** Microseconds since 1970. Commits get distinct, rising timestamps. */
export type Timestamp = number;

/** The timestamp of a transaction's own writes, which follow every commit. */
export const UNCOMMITTED: Timestamp = Number.MAX_SAFE_INTEGER;

/** From one time to another, both included. */
export interface Period {
  readonly first: Timestamp;
  readonly last: Timestamp;
}

/** An entry, with the timestamp of the commit that wrote it. */
export interface StampedEntry extends Entry {
  readonly timestamp: Timestamp;
}

/** A write that is not committed yet. `null` deletes the key. */
export type PendingWrite = readonly [Key, Uint8Array | null];

/** The versions that one transaction spilled under a slot, from one timestamp to another. */
export interface Span {
  readonly slot: number;
  readonly first: Timestamp;
  readonly last: Timestamp;
  /** `null` while there is none, except that their owner sees them as `UNCOMMITTED`. */
  readonly commit: Timestamp | null;
}

/** All that decides which of the stored versions a reader sees. */
export interface Moment {
  readonly snapshot: Timestamp;
  readonly spans: readonly Span[];
}

/** Some key ranges as one transaction sees them: plain data, which any thread can read from. */
export interface RangeView extends Moment {
  /** Ascending and disjoint. */
  readonly ranges: readonly KeyRange[];
  /** The transaction's own writes inside the ranges that the store lacks, in key order. */
  readonly writes: readonly PendingWrite[];
}

/** Where one commit wrote, within the range of a journal. */
export interface Change {
  readonly timestamp: Timestamp;
  /** They hold every key that it wrote, and perhaps others. */
  readonly ranges: readonly KeyRange[];
  /** About how many values it put, and how many it replaced or deleted. Zero is exact. */
  readonly added: number;
  readonly removed: number;
}

/** How much a transaction had written at some moment. */
export interface Savepoint {
  writes: number;
  readonly discards: number;
  /** Once later writes have been spilled, the timestamp of the first. */
  undoesFrom?: Timestamp;
}

export type LockMode = 'shared' | 'exclusive';

/** What ends a wait for a lock. With a timeout of zero there is none. */
export interface Patience {
  readonly signal?: AbortSignal;
  readonly timeoutMs?: number;
}

/**
 * A serializable transaction. It reads one snapshot, overlaid with its own writes, which are
 * buffered until it commits or spills. No key may be a proper prefix of another key. Once it has been wounded
 * for its locks, all that it does fails with `40001`.
 */
export interface Transaction {
  /** Only `lock` and `spill` move it, and only where nothing that has been read would differ. */
  readonly snapshot: Timestamp;
  readonly hasWritten: boolean;
  /** That of the statement in hand. It ends the waits that reads have in a cluster. */
  signal?: AbortSignal;

  get(keys: readonly Key[], options?: ReadOptions): Promise<(Uint8Array | undefined)[]>;
  /** For a key that is read often and seldom written, which is kept in memory. It is no read. */
  peek(key: Key): Soon<Uint8Array | undefined>;
  /** Counts the key as read, for what was learnt of it some other way. */
  dependOn(key: Key): void;
  /** The same, for what may have been learnt before the snapshot moved. */
  assume(key: Key): void;
  /** The range's entries in key order, a page at a time. */
  scan(range: KeyRange, options?: ReadOptions): AsyncIterable<StampedEntry[]>;
  /** Counts the ranges as read, and describes them so that a worker can do the reading. */
  view(ranges: readonly KeyRange[], options?: ReadOptions): RangeView;
  /** The ranges at an earlier time, which the caller holds, without its own writes. It is no read. */
  viewAt(timestamp: Timestamp, ranges: readonly KeyRange[]): RangeView;
  /** Keeps the versions of an earlier time until the end. Says no if some may be gone already. */
  hold(timestamp: Timestamp): boolean;
  /**
   * A journal's changes after `since`, newest first, with the transaction's own. Its range can then
   * be read as of any time from `since` on. Nothing, if that past is gone. This counts as no read.
   */
  changesSince(journal: Key, since: Timestamp): Promise<Change[] | undefined>;

  /**
   * Keeps others from writing in the ranges until the end, and then sees their latest versions.
   * Fails with `40001` if that would take a later snapshot, in which something it has read differs.
   */
  lock(ranges: readonly KeyRange[], mode: LockMode, patience?: Patience): Promise<void>;
  /** Waits for work that other transactions do. Meanwhile it counts as idle, lest they wait for it. */
  awaitOthers<T>(work: Promise<T>): Promise<T>;

  put(key: Key, value: Uint8Array): void;
  delete(key: Key): void;
  /**
   * For a writer of many rows to call between batches. If the buffer is full, it locks a range around
   * the rows of each table and index, and moves them to the store. Otherwise it returns nothing.
   * `hasOnlyAdded` says that no such key written since the last call had a value.
   */
  spill(patience: () => Patience, hasOnlyAdded?: boolean): Promise<void> | undefined;
  /**
   * Gives up a range that nothing will read or write again, such as a dropped table's. Its keys
   * are removed in the background once no snapshot from before this commit is in use.
   */
  discard(range: KeyRange): void;

  /**
   * Has the commit record under the journal's key where it wrote in the range. That is no conflict.
   * `removed` counts the values that the caller is replacing or deleting.
   */
  keepJournal(journal: Key, range: KeyRange, removed: number): void;
  /**
   * Until this transaction ends, the commits of others that have read the key wait, and this one
   * counts as older than they. Resolves when new snapshots hold all that got by.
   */
  fence(key: Key): Promise<void>;

  savepoint(): Savepoint;
  /**
   * Undoes the writes since the savepoint, and so ends the later savepoints. What was read since
   * still counts as read, because the client may have acted on it.
   */
  rollbackTo(savepoint: Savepoint): void;
  /** Ends every savepoint, and frees what was kept for them. */
  releaseSavepoints(): void;

  /**
   * Resolves once the writes are synced and visible, with the commit's timestamp, or with the
   * snapshot's if nothing was written. Fails with `40001`, having changed nothing, if something
   * this transaction read has been written since its snapshot. It waits for others' locks on what
   * it writes.
   */
  commit(patience?: Patience): Promise<Timestamp>;
  /** Ends the transaction without its writes. Does nothing once it has ended. */
  rollback(): void;
  /**
   * Called once it has ended, either way. A commit waits for the call, and ignores its failure.
   * It takes the place of an earlier listener with the same `purpose`.
   */
  onEnd(listener: (isCommitted: boolean) => void | Promise<void>, purpose?: string): void;
}

export interface ReadOptions {
  /** Later writes to what is read do not fail this transaction's commit. */
  readonly untracked?: boolean;
}
