/** Rewrites the text protocol's rows as the spool's lines, byte by byte, making no value of any. */
import type { RemoteOutput } from '../foreign/pushdown.ts';
import type { RowPacket } from './connection.ts';

const BLOCK_BYTES = 2 ** 16;
const [TAB, NEWLINE, BACKSLASH, LETTER_N] = [9, 10, 92, 78];
const HEX = Buffer.from('0123456789abcdef');

/** A length's first byte is the length, or this, or says how many bytes of length follow. */
const NULL_MARK = 251;
const LENGTH_BYTES = [2, 3, 8];

/** For each byte, the letter that follows a backslash in its place. */
const ESCAPES = new Uint8Array(256);
for (const [byte, letter] of Object.entries({ '\t': 't', '\n': 'n', '\r': 'r', '\\': '\\' }))
  ESCAPES[byte.charCodeAt(0)] = letter.charCodeAt(0);

export class LineWriter {
  readonly #isBinary: readonly boolean[];
  #block = Buffer.alloc(0);
  #used = 0;

  constructor(
    outputs: readonly RemoteOutput[],
    private readonly write: (bytes: Buffer) => void,
  ) {
    this.#isBinary =
      outputs.length > 0 ? outputs.map(({ type }) => type.kind === 'bytea') : [false];
  }

  add({ buffer, offset, end }: RowPacket): void {
    // Each byte becomes at most two, and each field gains a tab.
    const most = 2 * (end - offset) + this.#isBinary.length + 1;
    if (this.#used + most > this.#block.length) {
      this.flush();
      this.#block = Buffer.allocUnsafe(Math.max(BLOCK_BYTES, most));
    }
    const block = this.#block;
    let [from, to] = [offset, this.#used];
    for (const isBinary of this.#isBinary) {
      let length = buffer[from++]!;
      if (length === NULL_MARK) {
        block[to++] = BACKSLASH;
        block[to++] = LETTER_N;
        length = 0;
      } else if (length > NULL_MARK) {
        const size = LENGTH_BYTES[length - NULL_MARK - 1]!;
        length = buffer.readUIntLE(from, Math.min(size, 6));
        from += size;
      }
      if (from + length > end) throw new Error('a row is malformed');
      for (const last = from + length; from < last; from++) {
        const byte = buffer[from]!;
        if (isBinary) {
          block[to++] = HEX[byte >> 4]!;
          block[to++] = HEX[byte & 15]!;
        } else if (ESCAPES[byte] === 0) block[to++] = byte;
        else {
          block[to++] = BACKSLASH;
          block[to++] = ESCAPES[byte]!;
        }
      }
      block[to++] = TAB;
    }
    if (this.#isBinary.length > 1) to--;
    block[to++] = NEWLINE;
    this.#used = to;
  }

  flush(): void {
    this.write(this.#block.subarray(0, this.#used));
    this.#block = this.#block.subarray(this.#used);
    this.#used = 0;
  }
}
