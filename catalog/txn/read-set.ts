/** What a transaction has read, and whether a commit's writes touch it. */
import type { Key, KeyRange } from '../store/key-value.ts';
import {
  coarsenRanges,
  lowerBound,
  mergeRanges,
  rangesAround,
  rangesHold,
  rangesMeet,
} from './ranges.ts';
import type { Footprint } from './write-set.ts';

/** Past this, keys or ranges give way to fewer around them: less memory, more conflicts. */
const MAX_KEYS = 32_768;
const MAX_RANGES = 65_536;
/** This many keys that are read at once are kept as a list until they are asked about. */
const MIN_LISTED = 128;
/** A binary search costs about this many hash lookups. */
const SEARCH_COST = 16;

/** Whether any of the ascending keys lies in the merged ranges. */
function keysWithin(keys: readonly Key[], ranges: readonly KeyRange[]): boolean {
  if (keys.length < ranges.length) return keys.some((key) => rangesHold(ranges, key));
  return ranges.some(({ start, end }) => (keys[lowerBound(keys, start)] ?? end) < end);
}

export function writesWithin(footprint: Footprint, ranges: readonly KeyRange[]): boolean {
  if (ranges.length === 0) return false;
  const { keys, discards, blurred } = footprint;
  if (blurred?.some((range) => rangesMeet(ranges, range))) return true;
  return keysWithin(keys, ranges) || discards.some((discard) => rangesMeet(ranges, discard));
}

export class ReadSet {
  /** Each key read, and whether it had a value. */
  private hashed = new Map<Key, boolean>();
  /** More of the same. A load forgets most of these before it has had to hash them. */
  private lists: { keys: readonly Key[]; found: readonly boolean[] }[] = [];
  private listed = 0;
  private ranges: KeyRange[] = [];
  /** How many ranges there were when they were last merged. */
  private mergedCount = 0;

  addKey(key: Key, found: boolean): void {
    if (this.hashed.size >= MAX_KEYS) this.coarsen();
    this.hashed.set(key, found);
  }

  addKeys(keys: readonly Key[], values: readonly (Uint8Array | undefined)[]): void {
    if (keys.length < MIN_LISTED) {
      for (let at = 0; at < keys.length; at++) this.addKey(keys[at]!, values[at] !== undefined);
      return;
    }
    this.lists.push({ keys: keys.slice(), found: values.map((value) => value !== undefined) });
    if ((this.listed += keys.length) > MAX_KEYS) this.hashLists();
  }

  addRanges(ranges: readonly KeyRange[]): void {
    for (const range of ranges) this.ranges.push(range);
    if (this.ranges.length > 2 * this.mergedCount + 64) this.merge();
  }

  foundAbsent(key: Key): boolean {
    return this.keys.get(key) === false;
  }

  /** For when a rollback may have brought values back. */
  forgetAbsences(): void {
    for (const key of this.keys.keys()) this.keys.set(key, true);
  }

  /** Drops the single keys inside merged ranges, which nobody else has written or now can. */
  forgetKeysIn(ranges: readonly KeyRange[]): void {
    const { hashed, lists } = this;
    [this.lists, this.listed] = [[], 0];
    if (this.hasKeyIn(ranges))
      this.hashed = new Map([...hashed].filter(([key]) => !rangesHold(ranges, key)));
    for (const { keys, found } of lists)
      keys.forEach((key, at) => rangesHold(ranges, key) || this.addKey(key, found[at]!));
  }

  overlaps(footprint: Footprint): boolean {
    if (this.keysMeet(footprint.keys)) return true;
    if (this.ranges.length !== this.mergedCount) this.merge();
    if (writesWithin(footprint, this.ranges)) return true;
    const { discards, blurred } = footprint;
    return this.hasKeyIn(discards) || (blurred !== undefined && this.hasKeyIn(blurred));
  }

  /** Whether it has read a single key inside the merged ranges. */
  hasKeyIn(ranges: readonly KeyRange[]): boolean {
    if (ranges.length === 0) return false;
    for (const key of this.hashed.keys()) if (rangesHold(ranges, key)) return true;
    return this.lists.some(({ keys }) => keys.some((key) => rangesHold(ranges, key)));
  }

  /** They hold all that was read. */
  asRanges(): KeyRange[] {
    return rangesAround([...this.keys.keys()].sort()).concat(this.ranges);
  }

  private get keys(): Map<Key, boolean> {
    if (this.listed > 0) this.hashLists();
    return this.hashed;
  }

  private hashLists(): void {
    const { lists } = this;
    [this.lists, this.listed] = [[], 0];
    for (const { keys, found } of lists) keys.forEach((key, at) => this.addKey(key, found[at]!));
  }

  private keysMeet(written: readonly Key[]): boolean {
    const { keys } = this;
    if (written.length < SEARCH_COST * keys.size) return written.some((key) => keys.has(key));
    for (const key of keys.keys()) if (written[lowerBound(written, key)] === key) return true;
    return false;
  }

  private merge(): void {
    this.ranges = mergeRanges(this.ranges);
    if (this.ranges.length > MAX_RANGES) this.ranges = coarsenRanges(this.ranges);
    this.mergedCount = this.ranges.length;
  }

  private coarsen(): void {
    const around = rangesAround([...this.hashed.keys()].sort());
    this.hashed.clear();
    this.addRanges(around);
  }
}
