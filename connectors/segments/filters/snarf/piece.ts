/**
 * One piece of a SNARF: a straight stretch of its spline, and the Golomb-coded positions of the keys
 * on it (SNARF §3.2). An entry is the gap from the last position, as a quotient in unary and a
 * remainder, and then the block that has the key. Bits fill each byte from its low end.
 */

/** With this many entries, what describes a piece comes to under half a bit for each. */
export const PIECE_ENTRIES = 512;

/** A field is read from one 32-bit word, in which it may start at the eighth bit. */
export const MOST_FIELD_BITS = 24;

/** What an entry costs besides its remainder and its block: the unary part, and the spline. */
const OVERHEAD_BITS = 2;

export interface Piece {
  readonly first: bigint;
  readonly last: bigint;
  readonly count: number;
  /** The positions are about 2 to this power apart, unless the keys themselves are closer. */
  readonly resolution: number;
  readonly leastBlock: number;
  readonly mostBlock: number;
}

/** A piece's sorted keys, and the block of each. */
export interface Entries {
  readonly keys: BigInt64Array;
  readonly blocks: Int32Array;
}

export function widthOf(most: number): number {
  return 32 - Math.clz32(most);
}

export function resolutionFor(bitsPerKey: number, blockBits: number): number {
  return Math.max(0, bitsPerKey - blockBits - OVERHEAD_BITS);
}

export function pieceOf({ keys, blocks }: Entries, bitsPerKey: number): Piece {
  const [leastBlock, mostBlock] = [Math.min(...blocks), Math.max(...blocks)];
  const resolution = resolutionFor(bitsPerKey, widthOf(mostBlock - leastBlock));
  const count = keys.length;
  return { first: keys[0]!, last: keys[count - 1]!, count, resolution, leastBlock, mostBlock };
}

/** How a piece maps and codes its keys. The builder and the prober derive it alike. */
export class Coding {
  readonly #slope: number;
  readonly #remainderBits: number;
  readonly #blockBits: number;

  constructor(readonly piece: Piece) {
    const { first, last, count, resolution, leastBlock, mostBlock } = piece;
    const span = Number(last - first) + 1;
    const positions = Math.min(span, count * 2 ** resolution);
    this.#slope = positions / span;
    this.#remainderBits = Math.max(0, widthOf(Math.floor(positions / count)) - 1);
    this.#blockBits = widthOf(mostBlock - leastBlock);
  }

  /** The difference is exact, and each rounding after it keeps order, so this is monotone. */
  positionOf(key: bigint): number {
    return Math.floor(Number(key - this.piece.first) * this.#slope);
  }

  /** It ends in spare bytes, so that any field can be read as a word. */
  encode({ keys, blocks }: Entries): Uint8Array {
    const [remainderBits, blockBits] = [this.#remainderBits, this.#blockBits];
    const unit = 2 ** remainderBits;
    const quotients = Math.floor(this.positionOf(this.piece.last) / unit);
    const bytes = new Uint8Array(
      ((quotients + keys.length * (1 + remainderBits + blockBits)) >> 3) + 4,
    );
    const view = new DataView(bytes.buffer);
    let bit = 0;
    const put = (field: number, width: number) => {
      view.setInt32(bit >> 3, bytes[bit >> 3]! | (field << (bit & 7)), true);
      bit += width;
    };
    for (let at = 0, previous = 0; at < keys.length; at++) {
      const position = this.positionOf(keys[at]!);
      const quotient = Math.floor((position - previous) / unit);
      bit += quotient;
      put(1, 1);
      put(position - previous - quotient * unit, remainderBits);
      put(blocks[at]! - this.piece.leastBlock, blockBits);
      previous = position;
    }
    return bytes.subarray(0, (bit >> 3) + 4);
  }

  /** Sets the flag of each block that has an entry at a position from `low` to `high`. */
  mark(view: DataView, start: number, low: number, high: number, flags: Uint8Array): void {
    const [remainderBits, blockBits] = [this.#remainderBits, this.#blockBits];
    const [unit, blockMask] = [1 << remainderBits, (1 << blockBits) - 1];
    const { count, leastBlock } = this.piece;
    for (let at = 0, bit = 8 * start, position = 0; at < count; at++) {
      let word = view.getInt32(bit >> 3, true) >>> (bit & 7);
      for (; word === 0; word = view.getInt32(bit >> 3, true) >>> (bit & 7)) {
        bit += MOST_FIELD_BITS;
        position += MOST_FIELD_BITS * unit;
      }
      const quotient = 31 - Math.clz32(word & -word);
      bit += quotient + 1;
      position += quotient * unit + ((view.getInt32(bit >> 3, true) >>> (bit & 7)) & (unit - 1));
      if (position > high) return;
      bit += remainderBits;
      if (position >= low)
        flags[leastBlock + ((view.getInt32(bit >> 3, true) >>> (bit & 7)) & blockMask)] = 1;
      bit += blockBits;
    }
  }
}
