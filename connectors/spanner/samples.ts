/**
 * Samples of the keys of tables and indexes, from which scans are sized and cut. They count every
 * stored version and may be out of date, so they bear on speed alone.
 */
import { LRUCache } from 'lru-cache';
import {
  type Key,
  type KeySample,
  type KeyValueReader,
  prefixRange,
} from '../../catalog/store/key-value.ts';
import { rangesHold } from '../../catalog/txn/ranges.ts';
import { userKey } from '../../catalog/txn/version-keys.ts';
import { nth } from '../../engine/plan/build.ts';
import { areWholeKeys, type Seeks } from './seeks.ts';

const SAMPLED_KEYS = 64;

/** A sample is kept for this many times as long as it took, which bounds what sampling costs. */
const LIFETIME_FACTOR = 50;

/** With no more entries than this, a sample is cheap enough to wait for, and to take after any write. */
const MAX_SMALL_ENTRIES = 4096;

interface Taken {
  readonly sample: KeySample;
  readonly expires: number;
  /** How many writes had begun. */
  readonly writes: number;
}

/** Of ascending keys, those at which all of `parts` like parts but the first begin. */
export function evenCuts<T>(keys: readonly T[], parts: number): T[] {
  const places = Array.from({ length: parts }, (_, part) =>
    Math.floor((part * keys.length) / parts),
  );
  return [...new Set(places)].slice(1).map((place) => nth(keys, place));
}

export class Samples {
  readonly #taken = new LRUCache<Key, Taken>({ max: 4096 });
  readonly #underWay = new Map<Key, Promise<KeySample>>();
  #writes = 0;

  constructor(private readonly store: KeyValueReader) {}

  noteWrite(): void {
    this.#writes++;
  }

  /** The stored keys, with their versions' suffixes. */
  async of(prefix: Key): Promise<KeySample> {
    const known = this.#taken.get(prefix);
    const isSmall = !known || known.sample.entries <= MAX_SMALL_ENTRIES;
    const isCurrent = !isSmall || known?.writes === this.#writes;
    if (known && isCurrent && performance.now() < known.expires) return known.sample;
    const fresh = this.#underWay.get(prefix) ?? this.#take(prefix);
    if (isSmall) return fresh;
    fresh.catch(() => this.#taken.delete(prefix));
    return known.sample;
  }

  /**
   * About how many entries the seeks will read. `keys` are the sampled keys in their ranges, of any
   * table of the hierarchy, and `share` is how much of the whole those are.
   */
  async within(seeks: Seeks): Promise<{ count: number; keys: Key[]; share: number }> {
    const { ranges, order } = seeks;
    if (areWholeKeys(seeks)) return { count: ranges.length, keys: [], share: 0 };
    const { entries, keys: all } = await this.of(order.prefix);
    const keys = all.map(userKey).filter((key) => rangesHold(ranges, key));
    const own = keys.filter((key) => !order.sieve?.(key)).length;
    const step = entries / Math.max(all.length, 1);
    // A range that no sampled key fell into holds less than a step's worth, often far less.
    const least = Math.min(entries, ranges.length * Math.sqrt(step));
    const missed = (step * (keys.length - own)) / Math.max(2 * all.length, 1);
    const count = Math.ceil(Math.max(own * step, least, missed));
    return {
      count,
      keys: [...new Set(keys)],
      share: all.length > 0 ? keys.length / all.length : 1,
    };
  }

  #take(prefix: Key): Promise<KeySample> {
    const [start, writes] = [performance.now(), this.#writes];
    const taking = this.store
      .sample(prefixRange(prefix), SAMPLED_KEYS)
      .then((sample) => {
        const tookMs = performance.now() - start;
        this.#taken.set(prefix, { sample, writes, expires: start + tookMs * LIFETIME_FACTOR });
        return sample;
      })
      .finally(() => this.#underWay.delete(prefix));
    this.#underWay.set(prefix, taking);
    return taking;
  }
}
