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

/** A query waits for a new sample only if the last one took less than this. */
const MAX_AWAITED_MS = 5;

interface Taken {
  readonly sample: KeySample;
  readonly tookMs: number;
  expires: number;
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

  constructor(private readonly store: KeyValueReader) {}

  /** The stored keys, with their versions' suffixes. */
  async of(prefix: Key): Promise<KeySample> {
    const known = this.#taken.get(prefix);
    if (known && performance.now() < known.expires) return known.sample;
    const fresh = this.#underWay.get(prefix) ?? this.#take(prefix);
    if (!known || known.tookMs < MAX_AWAITED_MS) return fresh;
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
    const start = performance.now();
    const taking = this.store
      .sample(prefixRange(prefix), SAMPLED_KEYS)
      .then((sample) => {
        const tookMs = performance.now() - start;
        this.#taken.set(prefix, { sample, tookMs, expires: start + tookMs * LIFETIME_FACTOR });
        return sample;
      })
      .finally(() => this.#underWay.delete(prefix));
    this.#underWay.set(prefix, taking);
    return taking;
  }
}
