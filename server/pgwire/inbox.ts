/** Cuts what a client sends into messages, and reads their fields. */
import { isUtf8 } from 'node:buffer';
import type { Duplex } from 'node:stream';
import { SqlError, sqlError } from '../../catalog/errors.ts';

/** Reading goes on during a statement, up to this much, so that a dropped client is noticed. */
const READ_AHEAD_BYTES = 2 ** 20;

/** An error after which the connection cannot go on. */
export class Fatal extends SqlError {
  constructor(error: SqlError) {
    super(error.toJSON());
  }
}

export function violation(message: string): Fatal {
  return new Fatal(sqlError('protocolViolation', message));
}

export function decodeText(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  throw sqlError('invalidEncoding', 'invalid byte sequence for encoding "UTF8"');
}

/** The fields of one message, in order. */
export class Fields {
  #at = 0;

  constructor(private readonly body: Buffer) {}

  bytes(count = this.body.length - this.#at): Buffer {
    if (count < 0 || this.#at + count > this.body.length)
      throw violation('insufficient data left in message');
    return this.body.subarray(this.#at, (this.#at += count));
  }

  int16(): number {
    return this.bytes(2).readUInt16BE();
  }

  int32(): number {
    return this.bytes(4).readInt32BE();
  }

  string(): string {
    const end = this.body.indexOf(0, this.#at);
    if (end < 0) throw violation('invalid string in message');
    return decodeText(this.bytes(end + 1 - this.#at).subarray(0, -1));
  }

  /** A 16-bit count, and then that many items. */
  list<Item>(read: () => Item): Item[] {
    return Array.from({ length: this.int16() }, read);
  }

  end(): void {
    if (this.#at < this.body.length) throw violation('invalid message format');
  }
}

export interface Message {
  readonly type: string;
  readonly body: Buffer;
}

export class Inbox {
  #chunks: Buffer[] = [];
  #buffered = 0;
  #wanted = 0;
  #wake = () => {};

  constructor(private readonly stream: Duplex) {
    stream.on('data', this.#onData);
  }

  get isEmpty(): boolean {
    return this.#buffered === 0;
  }

  /** Stops reading, so that the stream can be handed on. */
  detach(): void {
    this.stream.off('data', this.#onData).pause();
  }

  /** The first message of a connection, which has no type. */
  async packet(maxBytes: number, signal: AbortSignal): Promise<Buffer> {
    const length = (await this.#peek(4, signal)).readInt32BE();
    if (length < 8 || length > maxBytes) throw violation('invalid length of startup packet');
    await this.#peek(length, signal);
    return this.#take(length).subarray(4);
  }

  /** Takes nothing if the signal fires. `limitOf` refuses a type by giving no limit. */
  async message(
    limitOf: (type: string) => number | undefined,
    signal: AbortSignal,
  ): Promise<Message> {
    const head = await this.#peek(5, signal);
    const [type, length] = [head.toString('latin1', 0, 1), head.readInt32BE(1)];
    const limit = limitOf(type);
    if (limit === undefined) throw violation(`invalid frontend message type ${head[0]}`);
    if (length < 4 || length > limit) throw violation(`invalid message length ${length}`);
    await this.#peek(1 + length, signal);
    return { type, body: this.#take(1 + length).subarray(5) };
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    if (this.#buffered < this.#wanted) return;
    if (this.#buffered >= READ_AHEAD_BYTES) this.stream.pause();
    this.#wake();
  };

  /** Waits until the first chunk has `count` bytes, and returns it. */
  async #peek(count: number, signal: AbortSignal): Promise<Buffer> {
    signal.throwIfAborted();
    if (this.#buffered < count) {
      this.#wanted = count;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        signal.addEventListener('abort', this.#wake);
        this.stream.resume();
      });
      signal.removeEventListener('abort', this.#wake);
      this.#wanted = 0;
      signal.throwIfAborted();
    }
    if (this.#chunks[0]!.length < count) this.#chunks = [Buffer.concat(this.#chunks)];
    return this.#chunks[0]!;
  }

  #take(count: number): Buffer {
    const first = this.#chunks[0]!;
    if (first.length === count) this.#chunks.shift();
    else this.#chunks[0] = first.subarray(count);
    this.#buffered -= count;
    if (this.#buffered < READ_AHEAD_BYTES && this.stream.isPaused()) this.stream.resume();
    return first.subarray(0, count);
  }
}
