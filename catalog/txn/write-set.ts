/** The writes a transaction buffers until it commits. */
import { sqlError } from '../errors.ts';
import type { Key, KeyRange } from '../store/key-value.ts';
import { lowerBound, mergeRanges } from './ranges.ts';
import type { PendingWrite, Savepoint } from './transaction.ts';
import { FIRST_USER_KEY } from './version-keys.ts';

/** The heap a write takes beyond its bytes: a map entry, a string, a typed array, a run's slot. */
const ENTRY_OVERHEAD_BYTES = 168;
const UNDO_OVERHEAD_BYTES = 72;

export interface WriteLimits {
  readonly maxKeyBytes: number;
  readonly maxWriteBytes: number;
}

/** What a commit touches, without the values. */
export interface Footprint {
  /** Ascending. */
  readonly keys: readonly Key[];
  /** Ascending and disjoint. */
  readonly discards: readonly KeyRange[];
}

/** A range of keys whose changes are to be recorded. */
export interface Journal {
  readonly range: KeyRange;
  /** No fewer than the stored values in it that have been replaced or deleted. */
  removed: number;
}

type Written = Uint8Array | null | undefined;

const undoSize = (previous: Written) => UNDO_OVERHEAD_BYTES + (previous?.length ?? 0);
const discardSize = ({ start, end }: KeyRange) => start.length + end.length + ENTRY_OVERHEAD_BYTES;

export class WriteSet {
  /** By the journal's own key. */
  readonly journals = new Map<Key, Journal>();
  /** A key whose write was undone stays, as `undefined`, so that the runs need no change. */
  private readonly values = new Map<Key, Written>();
  private written = 0;
  private readonly discards: KeyRange[] = [];
  /**
   * Every key is in `unsorted` or in one sorted run. Each run is over twice as long as the next, so
   * there are few, and a statement does not pay for sorting the writes of those before it.
   */
  private readonly runs: Key[][] = [];
  private unsorted: Key[] = [];
  private bytes = 0;
  /** What each write replaced, kept only while there is a savepoint. */
  private undoLog: [Key, Written][] | undefined;
  /** The part of `bytes` that the log takes. */
  private undoBytes = 0;

  constructor(private readonly limits: WriteLimits) {}

  get isEmpty(): boolean {
    return this.written === 0 && this.discards.length === 0;
  }

  /** `null` if the key is deleted, `undefined` if it is not written. */
  get(key: Key): Uint8Array | null | undefined {
    return this.values.get(key);
  }

  set(key: Key, value: Uint8Array | null): void {
    if (key < FIRST_USER_KEY) {
      throw sqlError('internalError', 'a key must not be empty or start with a zero byte');
    }
    const { maxKeyBytes } = this.limits;
    if (key.length > maxKeyBytes) {
      // No such key can exist, so there is nothing to delete.
      if (value === null) return;
      throw sqlError(
        'programLimitExceeded',
        `key of ${key.length} bytes exceeds the maximum of ${maxKeyBytes}`,
        { hint: 'Keep long values out of the key, or key on a hash of them.' },
      );
    }
    const previous = this.values.get(key);
    const isNew = previous === undefined && !this.values.has(key);
    const keyBytes = isNew ? key.length + ENTRY_OVERHEAD_BYTES : 0;
    const undoBytes = this.undoLog ? undoSize(previous) : 0;
    this.grow(keyBytes + undoBytes + (value?.length ?? 0) - (previous?.length ?? 0));
    this.undoLog?.push([key, previous]);
    this.undoBytes += undoBytes;
    this.values.set(key, value);
    if (previous === undefined) this.written++;
    if (isNew) this.unsorted.push(key);
  }

  savepoint(): Savepoint {
    this.undoLog ??= [];
    return { writes: this.undoLog.length, discards: this.discards.length };
  }

  rollbackTo({ writes, discards }: Savepoint): void {
    for (const [key, previous] of this.undoLog?.splice(writes).reverse() ?? []) {
      this.bytes += (previous?.length ?? 0) - (this.values.get(key)?.length ?? 0);
      this.bytes -= undoSize(previous);
      this.undoBytes -= undoSize(previous);
      this.values.set(key, previous);
      if (previous === undefined) this.written--;
    }
    for (const range of this.discards.splice(discards)) this.bytes -= discardSize(range);
  }

  releaseSavepoints(): void {
    this.bytes -= this.undoBytes;
    this.undoBytes = 0;
    this.undoLog = undefined;
  }

  discard({ start, end }: KeyRange): void {
    if (start >= end) return;
    this.grow(discardSize({ start, end }));
    this.discards.push({ start, end });
  }

  /** The writes inside ascending, disjoint ranges, in key order. */
  within(ranges: readonly KeyRange[]): PendingWrite[] {
    this.sortNewKeys();
    const keys: Key[] = [];
    for (const run of this.runs) {
      for (const { start, end } of ranges) {
        for (let at = lowerBound(run, start); at < run.length && run[at]! < end; at++) {
          keys.push(run[at]!);
        }
      }
    }
    return this.standing(keys)
      .sort()
      .map((key) => [key, this.values.get(key) ?? null]);
  }

  footprint(): Footprint {
    const keys = this.standing(this.unsorted.concat(...this.runs)).sort();
    return { keys, discards: mergeRanges(this.discards) };
  }

  /** The keys whose writes have not been undone. */
  private standing(keys: Key[]): Key[] {
    if (this.written === this.values.size) return keys;
    return keys.filter((key) => this.values.get(key) !== undefined);
  }

  private grow(bytes: number): void {
    const { maxWriteBytes } = this.limits;
    if (this.bytes + bytes > maxWriteBytes) {
      const megabytes = Number((maxWriteBytes / 2 ** 20).toPrecision(4));
      throw sqlError(
        'programLimitExceeded',
        `transaction is too large: its writes need more than ${megabytes} MB of memory`,
        { hint: 'Split the work into several smaller transactions.' },
      );
    }
    this.bytes += bytes;
  }

  private sortNewKeys(): void {
    if (this.unsorted.length === 0) return;
    let run = this.unsorted;
    this.unsorted = [];
    while (this.runs.length > 0 && this.runs.at(-1)!.length <= 2 * run.length) {
      run = this.runs.pop()!.concat(run);
    }
    // The sort finds the stretches that are already in order, and only merges them.
    this.runs.push(run.sort());
  }
}
