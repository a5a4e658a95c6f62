/** Finds the rows of a key by hashing, where they lie in no order. */
import type { Value } from '../../../catalog/values/value.ts';
import type { Vector } from '../../column-seeker.ts';
import { distinctAscending, KeyTable } from './key-table.ts';
import { digestOf } from './mixer.ts';

/** A key that is no object. */
type Key = boolean | number | bigint | string;

/** The double that stands for a key in the table. */
type Image = (key: Key) => number;

const MAX_SAFE = BigInt(Number.MAX_SAFE_INTEGER);

const digest: Image = (key) => digestOf(String(key));

/** An image that no other key shares with one of these, and that keeps their gaps, if there is one. */
function exactImage(keys: readonly (Key | null)[]): Image | undefined {
  let least: bigint | undefined;
  let most: bigint | undefined;
  for (const key of keys) {
    if (typeof key === 'string' || (typeof key === 'number' && !Number.isFinite(key)))
      return undefined;
    if (typeof key !== 'bigint') continue;
    if (least === undefined || key < least) least = key;
    if (most === undefined || key > most) most = key;
  }
  if (least === undefined || most === undefined) return Number;
  if (least >= -MAX_SAFE && most <= MAX_SAFE) return Number;
  const origin = least;
  return most - least <= MAX_SAFE ? (key) => Number(BigInt(key) - origin) : undefined;
}

/** For values that are no objects. NaN matches NaN, the zeros match, and NULL matches nothing. */
export class KeyHash {
  readonly table: KeyTable;
  readonly #vector: Vector;
  readonly #image: Image;
  /** After each row, the next with its image or -1. Then the first row of each of the table's keys. */
  readonly #chains: Int32Array;
  readonly #rows: number;

  constructor(vector: Vector, rows: number) {
    const keys = new Array<Key | null>(rows);
    for (let row = 0; row < rows; row++) keys[row] = vector.at(row) as Key | null;
    this.#vector = vector;
    this.#rows = rows;
    this.#image = exactImage(keys) ?? digest;
    const images = keys.map((key) => (key === null ? NaN : this.#image(key)));
    const present = new Float64Array(images.filter((image) => !Number.isNaN(image)));
    this.table = KeyTable.of(distinctAscending(present));
    const chains = (this.#chains = new Int32Array(rows + this.table.size).fill(-1));
    for (let row = rows - 1; row >= 0; row--) {
      if (keys[row] === null) continue;
      const head = rows + this.table.find(images[row]!);
      chains[row] = chains[head]!;
      chains[head] = row;
    }
  }

  get bytes(): number {
    return this.table.bytes + this.#chains.byteLength;
  }

  /** The first row that has the key, or -1. */
  first(key: Value): number {
    const found = key === null ? -1 : this.table.find(this.#image(key as Key));
    return found < 0 ? -1 : this.#matchFrom(this.#chains[this.#rows + found]!, key);
  }

  /** Those of each key in their order. Nothing, if there are none. */
  rowsOf(keys: readonly Value[]): number[] | undefined {
    let rows: number[] | undefined;
    for (const key of keys)
      for (let row = this.first(key); row >= 0; row = this.#matchFrom(this.#chains[row]!, key))
        (rows ??= []).push(row);
    return rows;
  }

  /** Unequal keys may share a digest. */
  #matchFrom(row: number, key: Value): number {
    if (this.#image !== digest) return row;
    for (; row >= 0; row = this.#chains[row]!) {
      const own = this.#vector.at(row);
      if (own === key || Object.is(own, key)) break;
    }
    return row;
  }
}
