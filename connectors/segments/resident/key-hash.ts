/** Finds the rows of a key by hashing, where they lie in no order. */
import type { Value } from '../../../catalog/values/value.ts';
import type { Vector } from '../../../engine/column-seeker.ts';

/** A map's entry, with a key that may be an object of its own. */
const ENTRY_BYTES = 56;

/** For values that are no objects. The rows of each are chained, in their order. */
export class KeyHash {
  readonly #first = new Map<Value, number>();
  readonly #next: Int16Array;

  /** There is at most a block of rows. */
  constructor(vector: Vector, rows: number) {
    this.#next = new Int16Array(rows);
    for (let row = rows - 1; row >= 0; row--) {
      const value = vector.at(row);
      this.#next[row] = this.#first.get(value) ?? -1;
      this.#first.set(value, row);
    }
  }

  get bytes(): number {
    return this.#next.byteLength + this.#first.size * ENTRY_BYTES;
  }

  /** Nothing, if there are none. */
  rowsOf(keys: readonly Value[]): number[] | undefined {
    let rows: number[] | undefined;
    for (const key of keys)
      for (let row = this.#first.get(key) ?? -1; row >= 0; row = this.#next[row]!)
        (rows ??= []).push(row);
    return rows;
  }
}
