/**
 * A hash table that numbers a fixed set of doubles, with a slot for each. Its hash function is a
 * mixer, or a model of the keys where that collides less (Sabek, Vaidya and others, "Can Learned
 * Models Replace Hash Functions?").
 */
import { KeyModel, MODEL_BYTES_PER_KEY } from './key-model.ts';
import { mixed } from './mixer.ts';

export type Hashing = 'learned' | 'plain';

/** The share of keys that a random function leaves in a slot with others. */
const RANDOM_COLLISIONS = 1 - 1 / Math.E;

/** Between this and 1 a model saves too few collisions to pay for its cells. */
const MAX_GAP_VARIANCE = 0.6;

/** Fewer keys are found at once with either function. */
const MIN_MODELLED_KEYS = 16;

export const TABLE_BYTES_PER_KEY = 8 + 4 + MODEL_BYTES_PER_KEY;

/** Sorts them in place, and gives a view of one of each. */
export function distinctAscending(keys: Float64Array): Float64Array {
  keys.sort();
  let count = 0;
  for (const key of keys) if (count === 0 || key !== keys[count - 1]) keys[count++] = key;
  return keys.subarray(0, count);
}

/** Nothing, unless the gaps between the keys say that it will collide less than a mixer. */
export function promisingModel(keys: Float64Array): KeyModel | undefined {
  const model = keys.length >= MIN_MODELLED_KEYS ? new KeyModel(keys) : undefined;
  return model && model.gapVariance < MAX_GAP_VARIANCE ? model : undefined;
}

export class KeyTable {
  /** The share of the keys that are not alone in their slots. */
  readonly collisions: number;
  readonly #model: KeyModel | undefined;
  /** Slot by slot, and ascending within each. A key's number is its place here. */
  readonly #keys: Float64Array;
  /** Where each slot's keys start, and then where the last one's end. */
  readonly #starts: Int32Array;

  /** With whichever function suits the keys. A model that breaks its promise is dropped. */
  static of(keys: Float64Array): KeyTable {
    const model = promisingModel(keys);
    const table = new KeyTable(keys, model);
    return model && table.collisions >= RANDOM_COLLISIONS ? new KeyTable(keys) : table;
  }

  /** The keys are finite, distinct and ascending. */
  constructor(keys: Float64Array, model?: KeyModel) {
    const size = keys.length;
    this.#model = model;
    this.#keys = new Float64Array(size);
    const starts = (this.#starts = new Int32Array(Math.max(size, 1) + 1));
    for (let rank = 0; rank < size; rank++) starts[this.#slotOf(keys[rank]!)]!++;
    let alone = 0;
    for (let slot = 0, end = 0; slot <= size; slot++) {
      if (starts[slot] === 1) alone++;
      starts[slot] = end += starts[slot]!;
    }
    for (let rank = size - 1; rank >= 0; rank--)
      this.#keys[--starts[this.#slotOf(keys[rank]!)]!] = keys[rank]!;
    this.collisions = size && 1 - alone / size;
  }

  get size(): number {
    return this.#keys.length;
  }

  get hashing(): Hashing {
    return this.#model ? 'learned' : 'plain';
  }

  get bytes(): number {
    return this.#keys.byteLength + this.#starts.byteLength + (this.#model?.bytes ?? 0);
  }

  describe(): string {
    return `${this.hashing} hash of ${this.size} keys, ${Math.round(100 * this.collisions)}% collide`;
  }

  /** The key's number, or -1. A slot is searched by halving, so at worst this is a binary search. */
  find(key: number): number {
    const slot = this.#slotOf(key);
    // A model's slot is often the key's very place, which spares a read.
    if (this.#model && this.#keys[slot] === key) return slot;
    let start = this.#starts[slot]!;
    let end = this.#starts[slot + 1]!;
    while (start < end) {
      const middle = (start + end) >>> 1;
      const own = this.#keys[middle]!;
      if (own === key) return middle;
      if (own < key) start = middle + 1;
      else end = middle;
    }
    return -1;
  }

  #slotOf(key: number): number {
    return this.#model ? this.#model.rankOf(key) : (mixed(key) * this.#keys.length) | 0;
  }
}
