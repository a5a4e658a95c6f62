/**
 * The latest values of keys that have been read. A server hears of every commit, so a value is good
 * for any later snapshot until it does, and reading it takes no trip to a group.
 */
import { LRUCache } from 'lru-cache';
import type { Key } from '../store/key-value.ts';
import type { RecentCommits } from '../txn/conflicts.ts';
import { mergeRanges, rangesAround, rangesHold } from '../txn/ranges.ts';
import { writesWithin } from '../txn/read-set.ts';
import type { Timestamp } from '../txn/transaction.ts';
import type { Footprint } from '../txn/write-set.ts';

const MAX_BYTES = 32 * 2 ** 20;
const MAX_ENTRY_BYTES = 2 ** 16;
const ENTRY_OVERHEAD_BYTES = 400;

type Stored = Uint8Array | undefined;

export class KeyCache {
  readonly #known = new LRUCache<Key, { readonly since: Timestamp; readonly value: Stored }>({
    maxSize: MAX_BYTES,
    maxEntrySize: MAX_ENTRY_BYTES,
    sizeCalculation: ({ value }, key) => ENTRY_OVERHEAD_BYTES + key.length + (value?.length ?? 0),
  });

  constructor(private readonly recent: RecentCommits) {}

  /** Every commit of the key up to the snapshot must have been heard of. */
  get(key: Key, snapshot: Timestamp): { readonly value: Stored } | undefined {
    const known = this.#known.get(key);
    return known && known.since <= snapshot ? known : undefined;
  }

  /** For what a transaction that is still open has read. */
  offer(key: Key, value: Stored, snapshot: Timestamp): void {
    const { recent } = this;
    const range = rangesAround([key]);
    if (
      recent.isWhole(snapshot) &&
      !recent.latest(snapshot, (writes) => writesWithin(writes, range))
    )
      this.#known.set(key, { since: snapshot, value: value?.slice() });
  }

  forget({ keys, discards, blurred = [] }: Footprint): void {
    for (const key of keys) this.#known.delete(key);
    const ranges = mergeRanges([...discards, ...blurred]);
    if (ranges.length === 0) return;
    for (const key of [...this.#known.keys()]) if (rangesHold(ranges, key)) this.#known.delete(key);
  }

  clear(): void {
    this.#known.clear();
  }
}
