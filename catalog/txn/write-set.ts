/** The writes a transaction buffers until it commits or spills them. */
import { sqlError } from '../errors.ts';
import type { Key, KeyRange } from '../store/key-value.ts';
import { lowerBound, mergeRanges } from './ranges.ts';
import type { PendingWrite, Savepoint } from './transaction.ts';
import { FIRST_USER_KEY } from './version-keys.ts';

/** The heap a write takes beyond its bytes: a map entry, a string, a typed array, a run's slot. */
const ENTRY_OVERHEAD_BYTES = 168;
const UNDO_OVERHEAD_BYTES = 72;
const LATER_SPILLS_FACTOR = 4;

export const MAX_WRITE_BYTES = 512 * 2 ** 20;

export interface WriteLimits {
  readonly maxKeyBytes: number;
  /** The most memory that one transaction's buffered writes may take. */
  readonly maxWriteBytes: number;
  /** The buffer is first full once it holds this much. */
  readonly spillBytes: number;
  /** The prefix of the table or index that a key belongs to, if it is one that may be spilled. */
  readonly regionOf: (key: Key) => Key | undefined;
}

/** What a commit touches, without the values. */
export interface Footprint {
  /** Ascending. */
  readonly keys: readonly Key[];
  /** Ascending and disjoint. */
  readonly discards: readonly KeyRange[];
  /** Likewise. They hold the keys that were too many to list. */
  readonly blurred?: readonly KeyRange[];
}

/** The writes that were made between one savepoint and the next. */
export interface Layer {
  /** The one that it follows, unless that was before the last spill. */
  readonly savepoint?: Savepoint;
  /** Ascending. */
  readonly keys: readonly Key[];
  readonly values: readonly (Uint8Array | null)[];
}

/** The keys that may be spilled, ascending, a range around each region's, and the other keys. */
export interface Spillable {
  readonly keys: readonly Key[];
  readonly values: readonly Written[];
  readonly hulls: ReadonlyMap<Key, KeyRange>;
  readonly staying: Key[];
}

/** A range of keys whose changes are to be recorded. */
export interface Journal {
  readonly range: KeyRange;
  /** No fewer than the stored values in it that have been replaced or deleted. */
  removed: number;
}

type Written = Uint8Array | null | undefined;

interface Region {
  readonly prefix: Key;
  readonly keys: Key[];
  readonly values: Written[];
  isSorted: boolean;
}

const undoSize = (previous: Written) => UNDO_OVERHEAD_BYTES + (previous?.length ?? 0);
const discardSize = ({ start, end }: KeyRange) => start.length + end.length + ENTRY_OVERHEAD_BYTES;

export class WriteSet {
  /** By the journal's own key. */
  readonly journals = new Map<Key, Journal>();
  /** A key whose write was undone stays, as `undefined`, so that the runs need no change. */
  private values = new Map<Key, Written>();
  private written = 0;
  private readonly discards: KeyRange[] = [];
  /**
   * Every key is in `unsorted` or in one sorted run. Each run is over twice as long as the next, so
   * there are few, and a statement does not pay for sorting the writes of those before it.
   */
  private runs: Key[][] = [];
  private unsorted: Key[] = [];
  private bytes = 0;
  /** What each write replaced, kept only while there is a savepoint. */
  private undoLog: [Key, Written][] | undefined;
  /** The part of `bytes` that the log takes. */
  private undoBytes = 0;
  /** Those since the last spill, oldest first. */
  private savepoints: Savepoint[] = [];
  /** What the last spill left. */
  private stayingBytes = 0;
  /** How much more it takes before it is full. */
  private room: number;

  constructor(private readonly limits: WriteLimits) {
    this.room = limits.spillBytes;
  }

  get isEmpty(): boolean {
    return this.written === 0 && this.discards.length === 0;
  }

  get isFull(): boolean {
    return this.bytes - this.stayingBytes >= this.room;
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
    const isNew =
      previous === undefined && (this.written === this.values.size || !this.values.has(key));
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
    const savepoint = { writes: this.undoLog.length, discards: this.discards.length };
    const last = this.savepoints.at(-1);
    if (last?.writes === savepoint.writes && last.discards === savepoint.discards) return last;
    this.savepoints.push(savepoint);
    return savepoint;
  }

  rollbackTo(savepoint: Savepoint): void {
    const { writes, discards } = savepoint;
    this.savepoints.length = this.savepoints.lastIndexOf(savepoint) + 1;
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
    this.savepoints = [];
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

  spillable(): Spillable {
    const regions = new Map<Key, Region>();
    const staying: Key[] = [];
    let region: Region | undefined;
    this.values.forEach((value, key) => {
      if (!region || !key.startsWith(region.prefix)) {
        const prefix = this.limits.regionOf(key);
        if (prefix === undefined) return void staying.push(key);
        region = regions.get(prefix) ?? { prefix, keys: [], values: [], isSorted: true };
        if (region.keys.length === 0) regions.set(prefix, region);
      }
      if (region.keys.length > 0 && key < region.keys.at(-1)!) region.isSorted = false;
      region.keys.push(key);
      region.values.push(value);
    });
    // Each is sorted by itself, since its keys often come in order.
    const sorted = [...regions.keys()].sort().map((prefix) => regions.get(prefix)!);
    const hulls = new Map<Key, KeyRange>();
    for (const { prefix, keys, values, isSorted } of sorted) {
      if (!isSorted) keys.sort().forEach((key, at) => (values[at] = this.values.get(key)));
      hulls.set(prefix, { start: keys[0]!, end: `${keys.at(-1)}\0` });
    }
    const keys = ([] as Key[]).concat(...sorted.map((each) => each.keys));
    const values = ([] as Written[]).concat(...sorted.map((each) => each.values));
    return { keys, values, hulls, staying };
  }

  /** Gives up what `spillable` has just found, oldest layer first. */
  extract(spillable: Spillable): Layer[] {
    const layers: Layer[] = [];
    const { values, undoLog, savepoints } = this;
    const layerOf = (written: readonly Key[], savepoint?: Savepoint): Layer => {
      const keys = written.filter((key) => values.get(key) !== undefined);
      return { savepoint, keys, values: keys.map((key) => values.get(key)!) };
    };
    const stays = new Set(spillable.staying);
    // Undoing the layers one by one, from the newest, shows each as it was left.
    let end = undoLog?.length ?? 0;
    for (const savepoint of savepoints.toReversed()) {
      const undone = undoLog!.slice(savepoint.writes, end).filter(([key]) => !stays.has(key));
      layers.push(layerOf([...new Set(undone.map(([key]) => key))].sort(), savepoint));
      for (const [key, previous] of undone.reverse()) values.set(key, previous);
      end = savepoint.writes;
    }
    const { keys, values: found } = spillable;
    const isWhole = savepoints.length === 0 && found.every((value) => value !== undefined);
    layers.push(isWhole ? { keys, values: found } : layerOf(keys));
    this.keepOnly(stays);
    // Later batches are smaller, and so are garbage before the heap has had to move them.
    this.room = this.limits.spillBytes / LATER_SPILLS_FACTOR;
    return layers.reverse();
  }

  /** What it holds now no longer counts towards being full. */
  stay(): void {
    this.stayingBytes = this.bytes;
  }

  private keepOnly(keys: ReadonlySet<Key>): void {
    const { undoLog } = this;
    this.values = new Map([...keys].map((key) => [key, this.values.get(key)]));
    this.runs = [];
    this.unsorted = [...keys];
    if (undoLog) {
      const kept: [Key, Written][] = [];
      let at = 0;
      const keepUpTo = (end: number) => {
        for (; at < end; at++) if (keys.has(undoLog[at]![0])) kept.push(undoLog[at]!);
        return kept.length;
      };
      for (const savepoint of this.savepoints) savepoint.writes = keepUpTo(savepoint.writes);
      keepUpTo(undoLog.length);
      this.undoLog = kept;
      this.undoBytes = kept.reduce((sum, [, previous]) => sum + undoSize(previous), 0);
    }
    this.savepoints = [];
    this.written = 0;
    this.bytes = this.discards.reduce((sum, range) => sum + discardSize(range), this.undoBytes);
    for (const [key, value] of this.values) {
      if (value !== undefined) this.written++;
      this.bytes += key.length + ENTRY_OVERHEAD_BYTES + (value?.length ?? 0);
    }
    this.stay();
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
