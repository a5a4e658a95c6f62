/**
 * The rows that sort-based operators exchange, and the streams that carry them.
 *
 * A row is 32-bit words: a header, a normalized key, and a payload that only its maker understands.
 * A block is whole rows, end to end.
 */

/** How many words of its key a sorted row shares with the row before it. All, for a duplicate. */
export const OFFSET = 0;
export const KEY_WORDS = 1;
/** The length of the whole row. */
export const ROW_WORDS = 2;
export const HEADER = 3;

/** Never empty, and valid only until its stream is asked for more. */
export type Block = Int32Array;

/** A chance to let other work run. A promise tells when there is a point in going on. */
export type Pause = Promise<void> | undefined;

/**
 * Streams are synchronous, since the kernel cannot wait for a promise when it asks for rows. An
 * operator does a bounded amount of work between two steps, and passes its inputs' pauses on.
 */
export type Rows = IterableIterator<Block | Pause>;

/** Work that yields no rows. */
export type Work = Generator<Pause, void, undefined>;

export const BLOCK_WORDS = 16_384;

/** A call of `set` costs as much as copying this many words in a loop. */
const MAX_LOOPED_WORDS = 64;

export function isBlock(step: Block | Pause): step is Block {
  return step instanceof Int32Array;
}

export function payloadOf(words: Int32Array, row: number): number {
  return row + HEADER + words[row + KEY_WORDS]!;
}

export function endOf(words: Int32Array, row: number): number {
  return row + words[row + ROW_WORDS]!;
}

/** Builds one block after another in the same memory, which grows as it must. */
export class BlockWriter {
  words = new Int32Array(256);
  size = 0;

  constructor(private readonly blockWords = BLOCK_WORDS) {}

  get isFull(): boolean {
    return this.size >= this.blockWords;
  }

  /** Adds room for some words and returns where it starts. This may replace `words`. */
  extend(count: number): number {
    const start = this.size;
    this.size += count;
    if (this.size > this.words.length) this.#grow();
    return start;
  }

  push(word: number): void {
    const at = this.extend(1);
    this.words[at] = word;
  }

  pushZeros(count: number): number {
    const start = this.extend(count);
    for (let at = start; at < this.size; at++) this.words[at] = 0;
    return start;
  }

  append(source: Int32Array, start: number, end: number): void {
    let at = this.extend(end - start);
    const { words } = this;
    if (end - start > MAX_LOOPED_WORDS) words.set(source.subarray(start, end), at);
    else for (let from = start; from < end; from++) words[at++] = source[from]!;
  }

  copyRow(source: Int32Array, row: number, offset: number): void {
    const start = this.size;
    this.append(source, row, endOf(source, row));
    this.words[start + OFFSET] = offset;
  }

  /** The key is written next, then comes `endKey`, the payload, and `endRow`. */
  startRow(offset: number): number {
    const row = this.extend(HEADER);
    this.words[row + OFFSET] = offset;
    return row;
  }

  endKey(row: number): void {
    this.words[row + KEY_WORDS] = this.size - row - HEADER;
  }

  endRow(row: number): void {
    this.words[row + ROW_WORDS] = this.size - row;
  }

  /** Starts a row with the first `keyWords` of another's key. */
  startWithKey(source: Int32Array, row: number, keyWords: number, offset: number): number {
    const start = this.startRow(offset);
    this.append(source, row + HEADER, row + HEADER + keyWords);
    this.endKey(start);
    return start;
  }

  /** The rows written since the last call, or a pause if there are none. */
  take(): Block | undefined {
    const { size } = this;
    this.size = 0;
    return size > 0 ? this.words.subarray(0, size) : undefined;
  }

  #grow(): void {
    // A block ends just past its mark, so doubling there would waste half.
    const ample = this.size <= 1.125 * this.blockWords ? 1.125 * this.blockWords : Infinity;
    const grown = new Int32Array(Math.min(2 * this.size, Math.ceil(ample)));
    grown.set(this.words);
    this.words = grown;
  }
}

/** The `count` rows that follow the first `skipped`. */
export function* slice(rows: Rows, skipped: number, count: number): Rows {
  const out = new BlockWriter();
  let seen = 0;
  if (count === 0) return;
  for (const block of rows) {
    if (!isBlock(block)) {
      yield block;
      continue;
    }
    for (let row = 0; row < block.length && seen < skipped + count; row = endOf(block, row)) {
      if (seen >= skipped) out.copyRow(block, row, seen > skipped ? block[row + OFFSET]! : 0);
      seen++;
    }
    yield out.take();
    if (seen === skipped + count) return;
  }
}
