/** Entries that are in the log and not yet in the store beneath it, in key order. */
import type { Entry, Key, RangeRequest } from './key-value.ts';

export class RecentWrites {
  readonly entries: Entry[] = [];

  put(entry: Entry): void {
    const place = this.placeOf(entry.key);
    if (this.entries[place]?.key === entry.key) this.entries[place] = entry;
    else this.entries.splice(place, 0, entry);
  }

  get(key: Key): Uint8Array | undefined {
    const entry = this.entries[this.placeOf(key)];
    return entry?.key === key ? entry.value : undefined;
  }

  /** The answer to a request, from the one that older writes gave. A step of -1 goes backward. */
  overlay(older: Entry[], { start, end, limit }: RangeRequest, step: 1 | -1 = 1): Entry[] {
    let place = step > 0 ? this.placeOf(start) : this.placeOf(end) - 1;
    const merged: Entry[] = [];
    for (let next = 0; merged.length < limit;) {
      const [own, other] = [this.entries[place], older[next]];
      if (!own || own.key < start || own.key >= end)
        return merged.length > 0 ? merged.concat(older.slice(next)).slice(0, limit) : older;
      const isOwn = !other || own.key === other.key || own.key < other.key === step > 0;
      merged.push(isOwn ? own : other);
      if (isOwn) place += step;
      if (!isOwn || own.key === other?.key) next++;
    }
    return merged;
  }

  private placeOf(key: Key): number {
    const { entries } = this;
    let low = 0;
    let high = entries.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (entries[middle]!.key < key) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
