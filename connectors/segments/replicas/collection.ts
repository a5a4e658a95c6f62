/** Collects the garbage of each replica's store apart, so that a slow one holds up no other. */
import type { ObjectStore } from '../../../catalog/store/objects.ts';
import type { Timestamp } from '../../../catalog/txn/transaction.ts';
import { Inventory } from '../inventory.ts';
import { writerSnapshot } from '../segment.ts';

/** A store rests this many times as long as its last collection took. */
const REST_FACTOR = 20;
const MAX_REST_MS = 60_000;

export class ReplicaCollector {
  readonly #restsUntil = new Map<Inventory, number>();

  constructor(stores: readonly ObjectStore[]) {
    for (const store of stores) this.#restsUntil.set(new Inventory(store), 0);
  }

  /** A name that is garbage stays so, however late its store is listed. */
  start(retained: ReadonlySet<string>, oldestWriter: Timestamp): void {
    for (const [store, restsUntil] of this.#restsUntil)
      if (restsUntil <= performance.now()) void this.#collect(store, retained, oldestWriter);
  }

  async #collect(store: Inventory, retained: ReadonlySet<string>, oldestWriter: Timestamp) {
    const isGarbage = (name: string) =>
      (writerSnapshot(name) ?? Infinity) < oldestWriter && !retained.has(name);
    const start = performance.now();
    this.#restsUntil.set(store, Infinity);
    try {
      await store.remove((await store.names(retained)).filter(isGarbage));
    } catch {
      // The store is away, which its tables report. Its garbage waits for its return.
    }
    const end = performance.now();
    this.#restsUntil.set(store, end + Math.min(REST_FACTOR * (end - start), MAX_REST_MS));
  }
}
