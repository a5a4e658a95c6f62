/** Searches over sorted keys and key ranges. */
import type { Key, KeyRange } from '../store/key-value.ts';

/** More ranges than this are added to a set by merging the two lists. */
const MAX_SPLICED = 16;

const MAX_AROUND = 4096;

/** The same keys, as ascending ranges that neither touch nor are empty. */
export function mergeRanges(ranges: readonly KeyRange[]): KeyRange[] {
  const sorted = ranges.filter(({ start, end }) => start < end).sort(byStart);
  const merged: KeyRange[] = [];
  for (const { start, end } of sorted) {
    const last = merged.at(-1);
    if (!last || last.end < start) merged.push({ start, end });
    else if (last.end < end) merged[merged.length - 1] = { start: last.start, end };
  }
  return merged;
}

/** The keys that are in both of two lists of ascending, disjoint ranges. */
export function intersectRanges(left: readonly KeyRange[], right: readonly KeyRange[]): KeyRange[] {
  const shared: KeyRange[] = [];
  for (let l = 0, r = 0; l < left.length && r < right.length;) {
    const [a, b] = [left[l]!, right[r]!];
    const start = a.start > b.start ? a.start : b.start;
    const end = a.end < b.end ? a.end : b.end;
    if (start < end) shared.push({ start, end });
    if (a.end < b.end) l++;
    else r++;
  }
  return shared;
}

/** The index of the first of the sorted keys that is not below `key`. */
export function lowerBound(keys: readonly Key[], key: Key): number {
  let low = 0;
  let high = keys.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (keys[middle]! < key) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Whether one of the merged ranges holds the key. */
export function rangesHold(ranges: readonly KeyRange[], key: Key): boolean {
  const next = ranges[firstEndingAfter(ranges, key)];
  return next !== undefined && next.start <= key;
}

/** Ranges that grow a few at a time, and are asked about in between. */
export class RangeSet {
  /** Ascending, and neither touching nor empty. */
  ranges: KeyRange[] = [];

  add(ranges: readonly KeyRange[]): void {
    if (ranges.length > MAX_SPLICED) this.ranges = mergeRanges(this.ranges.concat(ranges));
    else for (const range of ranges) if (range.start < range.end) this.splice(range);
  }

  meets(other: RangeSet): boolean {
    if (other.ranges.length > this.ranges.length) return other.meets(this);
    for (const range of other.ranges) if (rangesMeet(this.ranges, range)) return true;
    return false;
  }

  private splice({ start, end }: KeyRange): void {
    const { ranges } = this;
    let first = firstEndingAfter(ranges, start);
    if (ranges[first - 1]?.end === start) first--;
    let after = first;
    for (; after < ranges.length && ranges[after]!.start <= end; after++) {
      if (ranges[after]!.start < start) start = ranges[after]!.start;
      if (ranges[after]!.end > end) end = ranges[after]!.end;
    }
    ranges.splice(first, after - first, { start, end });
  }
}

function firstEndingAfter(ranges: readonly KeyRange[], key: Key): number {
  let low = 0;
  let high = ranges.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (ranges[middle]!.end <= key) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Whether the merged ranges share a key with the other, which is not empty. */
export function rangesMeet(ranges: readonly KeyRange[], { start, end }: KeyRange): boolean {
  const next = ranges[firstEndingAfter(ranges, start)];
  return next !== undefined && next.start < end;
}

/** The logarithm of the distance between two ascending keys, taken as fractions. */
function gapBetween(low: Key, high: Key): number {
  let shared = 0;
  while (shared < low.length && low.charCodeAt(shared) === high.charCodeAt(shared)) shared++;
  let distance = 0;
  for (let at = shared; at < shared + 6; at++) {
    distance = distance * 0x100 + (high.charCodeAt(at) || 0) - (low.charCodeAt(at) || 0);
  }
  return Math.log2(distance) - 8 * shared;
}

/**
 * The first and the last key of each of at most `most` stretches of ascending keys, which are more
 * than that many. It cuts at the widest gaps, where most other keys are likely to lie.
 */
export function stretchesOf(keys: readonly Key[], most: number): Key[] {
  const gaps = new Float32Array(keys.length - 1);
  for (let at = 0; at < gaps.length; at++) gaps[at] = gapBetween(keys[at]!, keys[at + 1]!);
  const widestKept = gaps.toSorted().at(-most)!;
  const bounds = [keys[0]!];
  gaps.forEach((gap, at) => {
    if (gap > widestKept) bounds.push(keys[at]!, keys[at + 1]!);
  });
  return [...bounds, keys.at(-1)!];
}

/** Ranges that hold the ascending keys: just those if they are few, and else others too. */
export function rangesAround(keys: readonly Key[], most = MAX_AROUND): KeyRange[] {
  if (keys.length <= most) return keys.map((key) => ({ start: key, end: `${key}\0` }));
  return rangesOf(stretchesOf(keys, most));
}

/** Takes the first and the last key of each stretch. */
export function rangesOf(bounds: readonly Key[]): KeyRange[] {
  return bounds.flatMap((start, at) => (at % 2 ? [] : { start, end: `${bounds[at + 1]}\0` }));
}

/** At most `most` ranges that hold the merged ones, with the narrowest gaps closed. */
export function coarsenRanges(ranges: KeyRange[], most = MAX_AROUND): KeyRange[] {
  if (ranges.length <= most) return ranges;
  const gaps = Float32Array.from(ranges.slice(1), ({ start }, at) =>
    gapBetween(ranges[at]!.end, start),
  );
  const widestClosed = gaps.toSorted().at(-most)!;
  const coarse = [ranges[0]!];
  gaps.forEach((gap, at) => {
    const next = ranges[at + 1]!;
    coarse.push(gap > widestClosed ? next : { start: coarse.pop()!.start, end: next.end });
  });
  return coarse;
}

function byStart(a: KeyRange, b: KeyRange): number {
  if (a.start === b.start) return 0;
  return a.start < b.start ? -1 : 1;
}
