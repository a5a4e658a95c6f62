/** Cuts what a client sends into messages, and reads their fields. */
import { isUtf8 } from 'node:buffer';
import type { Duplex } from 'node:stream';
import { SqlError, sqlError } from '../../catalog/errors.ts';

/** Reading goes on during a statement, up to this much, so that a dropped client is noticed. */
const READ_AHEAD_BYTES = 2 ** 20;

/** Up to this length, a loop over names and numbers is faster than a call into the runtime. */
const SHORT_TEXT = 12;

/** An error after which the connection cannot go on. */
export class Fatal extends SqlError {
  constructor(error: SqlError) {
    super(error.toJSON());
  }
}

export function violation(message: string): Fatal {
  return new Fatal(sqlError('protocolViolation', message));
}

export function decodeText(source: Buffer, start = 0, end = source.length): string {
  if (end - start <= SHORT_TEXT) {
    let text = '';
    let at = start;
    for (; at < end && source[at]! < 0x80; at++) text += String.fromCharCode(source[at]!);
    if (at === end) return text;
  }
  const bytes = source.subarray(start, end);
  if (isUtf8(bytes)) return bytes.toString();
  throw sqlError('invalidEncoding', 'invalid byte sequence for encoding "UTF8"');
}

/** The fields of one message, in order. */
export class Fields {
  #at = 0;

  constructor(private readonly body: Buffer) {}

  bytes(count = this.body.length - this.#at): Buffer {
    return this.body.subarray(this.#skip(count), this.#at);
  }

  byte(): number {
    return this.body.readUInt8(this.#skip(1));
  }

  int16(): number {
    return this.body.readUInt16BE(this.#skip(2));
  }

  int32(): number {
    return this.body.readInt32BE(this.#skip(4));
  }

  string(): string {
    const { body } = this;
    let end = this.#at;
    while (end < body.length && end - this.#at < SHORT_TEXT && body[end] !== 0) end++;
    if (body[end] !== 0) end = body.indexOf(0, end);
    if (end < 0) throw violation('invalid string in message');
    return decodeText(body, this.#skip(end + 1 - this.#at), end);
  }

  /** A 16-bit count, and then that many items. */
  list<Item>(read: () => Item): Item[] {
    const items: Item[] = [];
    for (let count = this.int16(); count > 0; count--) items.push(read());
    return items;
  }

  /** Returns where it was. */
  #skip(count: number): number {
    if (count < 0 || this.#at + count > this.body.length)
      throw violation('insufficient data left in message');
    return (this.#at += count) - count;
  }

  end(): void {
    if (this.#at < this.body.length) throw violation('invalid message format');
  }
}

export interface Message {
  readonly type: string;
  readonly body: Buffer;
}

/** The longest that a type of message may be. It refuses a type by giving no limit. */
type LimitOf = (type: string) => number | undefined;

const HEADER_BYTES = 5;

export class Inbox {
  readonly #heeded = new WeakSet<AbortSignal>();
  #chunks: Buffer[] = [];
  /** How much of the first chunk has been taken. */
  #start = 0;
  #buffered = 0;
  #wanted = 0;
  #wake = () => {};

  constructor(private readonly stream: Duplex) {
    stream.on('data', this.#onData);
  }

  get isEmpty(): boolean {
    return this.#buffered === 0;
  }

  get nextType(): string | undefined {
    return this.isEmpty ? undefined : String.fromCharCode(this.#chunks[0]![this.#start]!);
  }

  /** Stops reading, so that the stream can be handed on. */
  detach(): void {
    this.stream.off('data', this.#onData).pause();
  }

  /** The first message of a connection, which has no type. */
  async packet(maxBytes: number, signal: AbortSignal): Promise<Buffer> {
    while (!this.#has(4)) await this.arrival(4, signal);
    const length = this.#chunks[0]!.readInt32BE(this.#start);
    if (length < 8 || length > maxBytes) throw violation('invalid length of startup packet');
    while (!this.#has(length)) await this.arrival(length, signal);
    return this.#take(4, length);
  }

  /** Takes nothing if the signal fires. */
  async message(limitOf: LimitOf, signal: AbortSignal): Promise<Message> {
    for (;;) {
      signal.throwIfAborted();
      const next = this.poll(limitOf);
      if (typeof next !== 'number') return next;
      await this.arrival(next, signal);
    }
  }

  /** The next message if it has arrived, and else how many bytes to wait for. */
  poll(limitOf: LimitOf): Message | number {
    if (!this.#has(HEADER_BYTES)) return HEADER_BYTES;
    const head = this.#chunks[0]!;
    const code = head[this.#start]!;
    const type = String.fromCharCode(code);
    const length = head.readInt32BE(this.#start + 1);
    const limit = limitOf(type);
    if (limit === undefined) throw violation(`invalid frontend message type ${code}`);
    if (length < 4 || length > limit) throw violation(`invalid message length ${length}`);
    return this.#has(1 + length)
      ? { type, body: this.#take(HEADER_BYTES, 1 + length) }
      : 1 + length;
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    if (this.#buffered < this.#wanted) return;
    this.#wanted = 0;
    if (this.#buffered >= READ_AHEAD_BYTES) this.stream.pause();
    this.#wake();
  };

  /** If it has that many bytes, they are then all in the first chunk. */
  #has(count: number): boolean {
    if (this.#buffered < count) return false;
    if (this.#chunks[0]!.length - this.#start < count) {
      this.#chunks[0] = this.#chunks[0]!.subarray(this.#start);
      this.#chunks = [Buffer.concat(this.#chunks)];
      this.#start = 0;
    }
    return true;
  }

  /**
   * Resolves when that many bytes may have arrived, or the signal has fired. A signal is listened to
   * for good, since most waits are under the same one.
   */
  arrival(count: number, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    if (!this.#heeded.has(signal)) {
      signal.addEventListener('abort', () => this.#wake());
      this.#heeded.add(signal);
    }
    this.#wanted = count;
    if (this.stream.isPaused()) this.stream.resume();
    return new Promise((resolve) => (this.#wake = resolve));
  }

  /** Takes `count` bytes, and returns all but the first `skipped`. */
  #take(skipped: number, count: number): Buffer {
    const first = this.#chunks[0]!;
    const taken = first.subarray(this.#start + skipped, (this.#start += count));
    if (this.#start === first.length) {
      this.#chunks.shift();
      this.#start = 0;
    }
    this.#buffered -= count;
    if (this.#buffered < READ_AHEAD_BYTES && this.stream.isPaused()) this.stream.resume();
    return taken;
  }
}
