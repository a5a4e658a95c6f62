/**
 * A run on disk, with each key cut down to what differs from the one before (Do and Graefe §4.2).
 *
 * The file is blocks, each after two words: its length as stored, and as read. The first row of a
 * block keeps its whole key. The file is open only while a block moves, so a stream that is
 * abandoned leaves nothing to close.
 */
import {
  appendFileSync,
  closeSync,
  openSync,
  readSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { sqlError, toSqlError } from '../../catalog/errors.ts';
import {
  type Block,
  BlockWriter,
  endOf,
  HEADER,
  isBlock,
  OFFSET,
  ROW_WORDS,
  type Rows,
  type Work,
} from './rows.ts';

const LENGTH_WORDS = 2;

/** One block on its way to disk. Writes are synchronous, so all runs share it. */
const stored = new BlockWriter();

export class RunWriter {
  rowCount = 0;
  bytes = 0;

  constructor(readonly path: string) {
    onDisk(() => writeFileSync(path, ''));
  }

  write(block: Block): void {
    stored.size = 0;
    stored.extend(LENGTH_WORDS);
    for (let row = 0; row < block.length; row = endOf(block, row)) {
      const shared = row === 0 ? 0 : block[row + OFFSET]!;
      stored.append(block, row, row + HEADER);
      stored.append(block, row + HEADER + shared, endOf(block, row));
      this.rowCount++;
    }
    stored.words[0] = stored.size - LENGTH_WORDS;
    stored.words[1] = block.length;
    const { buffer, byteLength } = stored.take()!;
    onDisk(() => appendFileSync(this.path, new Uint8Array(buffer, 0, byteLength)));
    this.bytes += byteLength;
  }

  *writeAll(rows: Rows): Work {
    for (const step of rows) {
      if (isBlock(step)) this.write(step);
      yield isBlock(step) ? undefined : step;
    }
  }

  remove(): void {
    rmSync(this.path, { force: true });
  }
}

function onDisk(write: () => void): void {
  try {
    write();
  } catch (error) {
    throw toSqlError(error);
  }
}

function readExactly(file: number, words: Int32Array, position: number): void {
  if (readSync(file, words, 0, words.byteLength, position) < words.byteLength) {
    throw sqlError('dataCorrupted', 'a temporary file of sorted rows has been cut short');
  }
}

/** The stored rows lie at the end of the block, from `start`, and are spread out in place. */
function restoreKeys(block: Block, start: number): void {
  let previous = 0;
  for (let row = 0, from = start; row < block.length;) {
    const shared = row === 0 ? 0 : block[from + OFFSET]!;
    const end = row + block[from + ROW_WORDS]!;
    let at = row;
    while (at < row + HEADER) block[at++] = block[from++]!;
    for (let word = 0; word < shared; word++) block[at++] = block[previous + HEADER + word]!;
    while (at < end) block[at++] = block[from++]!;
    previous = row;
    row = end;
  }
}

export function* readRun(path: string): Rows {
  const { size } = statSync(path);
  const lengths = new Int32Array(LENGTH_WORDS);
  const out = new BlockWriter();
  for (let position = 0; position < size;) {
    const file = openSync(path, 'r');
    try {
      readExactly(file, lengths, position);
      out.extend(lengths[1]!);
      const tail = out.words.subarray(out.size - lengths[0]!, out.size);
      readExactly(file, tail, position + lengths.byteLength);
      position += lengths.byteLength + tail.byteLength;
    } finally {
      closeSync(file);
    }
    const block = out.take()!;
    restoreKeys(block, block.length - lengths[0]!);
    yield block;
  }
}
