/** Searches over sorted keys and key ranges. */
import type { Key, KeyRange } from '../store/key-value.ts';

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
  let low = 0;
  let high = ranges.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    const { start, end } = ranges[middle]!;
    if (key < start) high = middle;
    else if (key >= end) low = middle + 1;
    else return true;
  }
  return false;
}

function byStart(a: KeyRange, b: KeyRange): number {
  if (a.start === b.start) return 0;
  return a.start < b.start ? -1 : 1;
}
