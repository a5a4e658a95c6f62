/**
 * The log of misses: the latest values that an index was asked for, and that some block lacked. They
 * are users' data. They stay in memory, and go nowhere but to the worker that trains a filter.
 */
import { LRUCache } from 'lru-cache';
import type { ObjectId } from '../../../catalog/schema/objects.ts';
import type { Miss } from './method.ts';

const MISSES_AN_INDEX = 4096;
const INDEXES = 64;

/** So many new misses are worth a training in the background. */
export const FRESH_MISSES = 1024;

interface Logged {
  readonly latest: Set<Miss>;
  /** A ring of the same, which tells the oldest. */
  readonly ring: Miss[];
  count: number;
}

export class MissLog {
  readonly #logs = new LRUCache<ObjectId, Logged>({ max: INDEXES });

  /** Says whether it is time to think of training. */
  note(index: ObjectId, miss: Miss): boolean {
    let log = this.#logs.get(index);
    if (!log) this.#logs.set(index, (log = { latest: new Set(), ring: [], count: 0 }));
    if (log.latest.has(miss)) return false;
    const place = log.count++ % MISSES_AN_INDEX;
    if (place < log.ring.length) log.latest.delete(log.ring[place]!);
    log.latest.add((log.ring[place] = miss));
    return log.count % FRESH_MISSES === 0;
  }

  /** How many have been logged, with those that have since made way. */
  countOf(index: ObjectId): number {
    return this.#logs.peek(index)?.count ?? 0;
  }

  sampleOf(index: ObjectId): Miss[] {
    return [...(this.#logs.peek(index)?.latest ?? [])];
  }
}
