/** The rival of a learned index: a B+ tree with an entry for every distinct key, packed full. */

const FANOUT = 16;

export class DenseIndex {
  /** From the root down. Each has the first key of every node of the next. */
  readonly #levels: Float64Array[] = [];
  readonly #rows: Uint32Array;

  constructor(sorted: Float64Array) {
    const firsts = [...sorted.keys()].filter((row) => sorted[row] !== sorted[row - 1]);
    this.#rows = Uint32Array.from(firsts);
    let level = Float64Array.from(firsts, (row) => sorted[row]!);
    for (; level.length > FANOUT; level = level.filter((_, place) => place % FANOUT === 0))
      this.#levels.unshift(level);
    this.#levels.unshift(level);
  }

  get bytes(): number {
    return this.#levels.reduce((sum, { byteLength }) => sum + byteLength, this.#rows.byteLength);
  }

  /** The first row of a key that is there. */
  rowOf(key: number): number {
    let place = 0;
    for (const level of this.#levels) {
      place *= FANOUT;
      for (let left = Math.min(FANOUT, level.length - place); left > 1;) {
        const half = left >>> 1;
        if (level[place + half]! <= key) place += half;
        left -= half;
      }
    }
    return this.#rows[place]!;
  }
}
