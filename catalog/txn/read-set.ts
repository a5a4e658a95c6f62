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
const MAX_KEYS = 65_536;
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
  private keys = new Map<Key, boolean>();
  private ranges: KeyRange[] = [];
  /** How many ranges there were when they were last merged. */
  private mergedCount = 0;

  addKey(key: Key, found: boolean): void {
    if (this.keys.size >= MAX_KEYS) this.coarsen();
    this.keys.set(key, found);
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
    const kept = new Map<Key, boolean>();
    this.keys.forEach((found, key) => rangesHold(ranges, key) || kept.set(key, found));
    this.keys = kept;
  }

  overlaps(footprint: Footprint): boolean {
    if (this.ranges.length !== this.mergedCount) this.merge();
    if (this.keysMeet(footprint.keys) || writesWithin(footprint, this.ranges)) return true;
    const { discards, blurred } = footprint;
    return this.hasKeyIn(discards) || (blurred !== undefined && this.hasKeyIn(blurred));
  }

  /** Whether it has read a single key inside the merged ranges. */
  hasKeyIn(ranges: readonly KeyRange[]): boolean {
    if (ranges.length === 0) return false;
    for (const key of this.keys.keys()) if (rangesHold(ranges, key)) return true;
    return false;
  }

  /** They hold all that was read. */
  asRanges(): KeyRange[] {
    return this.ranges.concat(rangesAround([...this.keys.keys()].sort()));
  }

  private keysMeet(written: readonly Key[]): boolean {
    if (written.length < SEARCH_COST * this.keys.size) {
      return written.some((key) => this.keys.has(key));
    }
    for (const key of this.keys.keys()) if (written[lowerBound(written, key)] === key) return true;
    return false;
  }

  private merge(): void {
    this.ranges = mergeRanges(this.ranges);
    if (this.ranges.length > MAX_KEYS) this.ranges = coarsenRanges(this.ranges);
    this.mergedCount = this.ranges.length;
  }

  private coarsen(): void {
    const around = rangesAround([...this.keys.keys()].sort());
    this.keys.clear();
    this.addRanges(around);
  }
}
