/**
 * A segment's SNARF, in pages. One filter serves all of the blocks: it spends on a key's block the
 * bits that a filter for each block would spend on a finer position, errs as seldom, and is probed once.
 *
 * Each page but the last has the codes of some pieces. The last is the spline: two counts, a record
 * for each piece, and the row at which each block starts and the last one ends.
 */
import { type Blocked, blockCount, blockStart } from '../../segment.ts';
import type { Pages } from '../method.ts';
import type { KeyRange } from './keys.ts';
import { Coding, type Piece, PIECE_ENTRIES, pieceOf } from './piece.ts';

const PAGE_PIECES = 16;
const HEAD_BYTES = 8;

/** Where each field of a piece's record is. `start` is that of its codes within their page. */
const AT = {
  first: 0,
  last: 8,
  leastBlock: 16,
  mostBlock: 19,
  start: 22,
  count: 24,
  resolution: 26,
};
const RECORD_BYTES = 27;

/** A probe decodes this many of the pieces that it covers. For the rest, it takes all their blocks. */
const MOST_COVERED = 64;

function recordOf(piece: Piece, start: number): Buffer {
  const record = Buffer.alloc(RECORD_BYTES);
  record.writeBigInt64LE(piece.first, AT.first);
  record.writeBigInt64LE(piece.last, AT.last);
  record.writeUIntLE(piece.leastBlock, AT.leastBlock, 3);
  record.writeUIntLE(piece.mostBlock, AT.mostBlock, 3);
  record.writeUInt16LE(start, AT.start);
  record.writeUInt16LE(piece.count, AT.count);
  record.writeUInt8(piece.resolution, AT.resolution);
  return record;
}

/** Takes keys in ascending order. */
export class SnarfBuilder {
  /** For the caller to take. */
  readonly finished: Uint8Array[] = [];
  readonly #starts: Uint32Array;
  readonly #keys = new BigInt64Array(PIECE_ENTRIES);
  readonly #blocks = new Int32Array(PIECE_ENTRIES);
  #count = 0;
  #lastKey: bigint | undefined;
  #lastBlock = 0;
  readonly #codes: Uint8Array[] = [];
  readonly #records: Uint8Array[] = [];

  constructor(
    segment: Blocked,
    private readonly bitsPerKey: number,
  ) {
    const length = blockCount(segment) + 1;
    this.#starts = Uint32Array.from({ length }, (_, block) => blockStart(segment, block));
  }

  /** A key that comes again for the same block takes no room. */
  add(key: bigint, row: number): void {
    const block = this.#blockOf(row);
    if (key < (this.#lastKey ?? key)) throw new Error('the keys of a filter are out of order');
    if (key === this.#lastKey && block === this.#lastBlock) return;
    this.#keys[this.#count] = this.#lastKey = key;
    this.#blocks[this.#count] = this.#lastBlock = block;
    if (++this.#count === PIECE_ENTRIES) this.#finishPiece();
  }

  end(): void {
    if (this.#count > 0) this.#finishPiece();
    if (this.#codes.length > 0) this.finished.push(Buffer.concat(this.#codes));
    const head = Uint32Array.of(this.#records.length, this.#starts.length - 1);
    const bytesOf = ({ buffer }: Uint32Array) => new Uint8Array(buffer);
    this.finished.push(Buffer.concat([bytesOf(head), ...this.#records, bytesOf(this.#starts)]));
  }

  #blockOf(row: number): number {
    let low = 0;
    for (let high = this.#starts.length - 2; low < high;) {
      const middle = (low + high + 1) >> 1;
      if (this.#starts[middle]! <= row) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  #finishPiece(): void {
    const count = this.#count;
    const entries = {
      keys: this.#keys.subarray(0, count),
      blocks: this.#blocks.subarray(0, count),
    };
    const piece = pieceOf(entries, this.bitsPerKey);
    const start = this.#codes.reduce((sum, { length }) => sum + length, 0);
    this.#records.push(recordOf(piece, start));
    this.#codes.push(new Coding(piece).encode(entries));
    this.#count = 0;
    if (this.#codes.length === PAGE_PIECES)
      this.finished.push(Buffer.concat(this.#codes.splice(0)));
  }
}

export class Snarf {
  readonly pieces: number;
  readonly #blocks: number;

  private constructor(
    private readonly pages: Pages,
    private readonly spline: Buffer,
  ) {
    this.pieces = spline.readUInt32LE(0);
    this.#blocks = spline.readUInt32LE(4);
  }

  static async open(pages: Pages): Promise<Snarf> {
    const { buffer, byteOffset, length } = await pages.read(pages.count - 1);
    return new Snarf(pages, Buffer.from(buffer, byteOffset, length));
  }

  /** Each distinct key counts once for each block that has it. */
  get entries(): number {
    const last = this.pieces - 1;
    return last < 0 ? 0 : last * PIECE_ENTRIES + this.#piece(last).count;
  }

  startOf(block: number): number {
    return this.spline.readUInt32LE(HEAD_BYTES + RECORD_BYTES * this.pieces + 4 * block);
  }

  /** A flag for each block, which is clear only if it has no key in any of the ranges. */
  async blocksWith(ranges: readonly KeyRange[]): Promise<Uint8Array> {
    const flags = new Uint8Array(this.#blocks);
    let covered = 0;
    for (const [low, high] of ranges) {
      if (!flags.includes(0)) break;
      for (let place = this.#firstReaching(low); place < this.pieces; place++) {
        const piece = this.#piece(place);
        const { first, last, leastBlock, mostBlock } = piece;
        if (first > high) break;
        if (low <= first && last <= high && ++covered > MOST_COVERED) {
          flags.fill(1, leastBlock, mostBlock + 1);
          continue;
        }
        const page = await this.pages.read(Math.floor(place / PAGE_PIECES));
        const view = new DataView(page.buffer, page.byteOffset, page.length);
        const start = this.spline.readUInt16LE(HEAD_BYTES + RECORD_BYTES * place + AT.start);
        const coding = new Coding(piece);
        coding.mark(view, start, coding.positionOf(low), coding.positionOf(high), flags);
      }
    }
    return flags;
  }

  /** The first piece whose last key is at least this. */
  #firstReaching(key: bigint): number {
    let low = 0;
    for (let high = this.pieces; low < high;) {
      const middle = (low + high) >> 1;
      const last = this.spline.readBigInt64LE(HEAD_BYTES + RECORD_BYTES * middle + AT.last);
      if (last < key) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #piece(place: number): Piece {
    const { spline } = this;
    const record = HEAD_BYTES + RECORD_BYTES * place;
    return {
      first: spline.readBigInt64LE(record + AT.first),
      last: spline.readBigInt64LE(record + AT.last),
      leastBlock: spline.readUIntLE(record + AT.leastBlock, 3),
      mostBlock: spline.readUIntLE(record + AT.mostBlock, 3),
      count: spline.readUInt16LE(record + AT.count),
      resolution: spline.readUInt8(record + AT.resolution),
    };
  }
}
