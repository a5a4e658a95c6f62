/**
 * Messages over a socket between members. Each is its length in four bytes, and then plain data in
 * the format that threads exchange. Nothing is read from the socket until a message is asked for.
 */
import type { Duplex } from 'node:stream';
import { deserialize, serialize } from 'node:v8';
import { sqlError } from '../../../catalog/errors.ts';

const HEADER_BYTES = 4;
const MAX_MESSAGE_BYTES = 2 ** 29;

async function* framesOf(socket: Duplex): AsyncGenerator<Buffer, undefined> {
  let [buffer, filled, isHeader] = [Buffer.alloc(HEADER_BYTES), 0, true];
  for await (const chunk of socket as AsyncIterable<Buffer>) {
    for (let at = 0; at < chunk.length;) {
      const copied = chunk.copy(buffer, filled, at);
      at += copied;
      if ((filled += copied) < buffer.length) break;
      if (!isHeader) yield buffer;
      const length: number = isHeader ? buffer.readUInt32BE() : HEADER_BYTES;
      if (length === 0 || length > MAX_MESSAGE_BYTES) return;
      [buffer, filled, isHeader] = [Buffer.allocUnsafeSlow(length), 0, !isHeader];
    }
  }
}

export class Channel<Incoming, Outgoing> {
  readonly #frames: AsyncGenerator<Buffer, undefined>;

  constructor(private readonly socket: Duplex) {
    this.#frames = framesOf(socket);
  }

  get isOpen(): boolean {
    return !this.socket.destroyed;
  }

  /** Throws only if the message is too large. Once the channel is closed, it goes nowhere. */
  send(message: Outgoing): void {
    const body = serialize(message);
    if (body.length > MAX_MESSAGE_BYTES) {
      throw sqlError('programLimitExceeded', 'a task or a batch of rows is too large to send', {
        hint: 'SET execution_mode = central',
      });
    }
    if (!this.isOpen) return;
    const header = Buffer.allocUnsafe(HEADER_BYTES);
    header.writeUInt32BE(body.length);
    this.socket.cork();
    this.socket.write(header);
    this.socket.write(body);
    this.socket.uncork();
  }

  /** Resolves when the socket has room for more, or is closed. */
  drained(): Promise<void> {
    const { socket } = this;
    return new Promise((resolve) => {
      if (!this.isOpen || !socket.writableNeedDrain) return resolve();
      const wake = () => {
        socket.off('drain', wake).off('close', wake);
        resolve();
      };
      socket.on('drain', wake).on('close', wake);
    });
  }

  /** Nothing, once the channel is closed. Whatever is no message closes it. */
  async receive(): Promise<Incoming | undefined> {
    try {
      const { value } = await this.#frames.next();
      if (value) return deserialize(value) as Incoming;
    } catch {
      // To the one who waits, a broken connection is like one that has ended.
    }
    this.close();
    return undefined;
  }

  close(): void {
    this.socket.destroy();
  }
}
