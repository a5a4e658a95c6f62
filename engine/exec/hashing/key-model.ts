/**
 * A model of where keys lie in their order, to serve as a hash function. It has two stages: the
 * keys' span is cut into equal cells, and each cell has a line from its first key to its last.
 */

const KEYS_PER_CELL = 32;

/** A cell's first key, its ranks for each unit of key, and the rank of that first key. */
const CELL_WIDTH = 3;

export const MODEL_BYTES_PER_KEY = (8 * CELL_WIDTH) / KEYS_PER_CELL;

/** Rounds down into the range from 0 to `last`. NaN, which an overflow can give, becomes 0. */
function clamped(place: number, last: number): number {
  return place > 0 ? (place < last ? place | 0 : last) : 0;
}

export class KeyModel {
  /**
   * Of the gaps between neighbouring keys' predicted ranks, whose mean is 1. It is 0 for evenly
   * spaced keys, and 1 for random ones, as it is for what a mixer makes of any keys.
   */
  readonly gapVariance: number;
  readonly #least: number;
  readonly #cellsPerUnit: number;
  readonly #lastCell: number;
  readonly #lastRank: number;
  readonly #cells: Float64Array;

  /** The keys are finite, distinct and ascending. There are at least two. */
  constructor(keys: Float64Array) {
    const count = Math.ceil(keys.length / KEYS_PER_CELL);
    this.#least = keys[0]!;
    this.#lastRank = keys.length - 1;
    this.#lastCell = count - 1;
    this.#cellsPerUnit = count / (keys[this.#lastRank]! - this.#least);
    this.#cells = new Float64Array(count * CELL_WIDTH);
    let squares = 0;
    for (let first = 0, last = 0; first < keys.length; first = ++last) {
      const cell = this.#cellOf(keys[first]!);
      while (last < this.#lastRank && this.#cellOf(keys[last + 1]!) === cell) last++;
      const slope = last > first ? (last - first) / (keys[last]! - keys[first]!) : 0;
      this.#cells[cell] = keys[first]!;
      this.#cells[cell + 1] = slope;
      // The half keeps evenly spaced keys clear of the edges of their slots, despite rounding.
      this.#cells[cell + 2] = first + 0.5;
      for (let rank = first; rank < last; rank++)
        squares += ((keys[rank + 1]! - keys[rank]!) * slope - 1) ** 2;
    }
    this.gapVariance = squares / this.#lastRank;
  }

  get bytes(): number {
    return this.#cells.byteLength;
  }

  /** Some key's rank, whatever it is given. */
  rankOf(key: number): number {
    const cells = this.#cells;
    const cell = this.#cellOf(key);
    return clamped((key - cells[cell]!) * cells[cell + 1]! + cells[cell + 2]!, this.#lastRank);
  }

  #cellOf(key: number): number {
    return CELL_WIDTH * clamped((key - this.#least) * this.#cellsPerUnit, this.#lastCell);
  }
}
