/** The two directions of a connection, over a stream that may come to be encrypted. */
import type { Duplex } from 'node:stream';
import { Inbox } from './inbox.ts';
import { Outbox } from './outbox.ts';

/** How long a client has to read the last message. */
const FAREWELL_MS = 1000;

export class Channel {
  stream!: Duplex;
  inbox!: Inbox;
  outbox!: Outbox;

  constructor(
    stream: Duplex,
    private readonly onGone: () => void,
  ) {
    this.#attach(stream);
  }

  /** Goes on over an encrypted stream. */
  upgrade(encrypt: (stream: Duplex) => Duplex): void {
    this.inbox.detach();
    this.#attach(encrypt(this.stream));
  }

  /** Sends what is left. Closing with input unread could reset the connection and lose that. */
  close(): void {
    const { stream } = this;
    this.outbox.flush();
    this.inbox.detach();
    if (stream.destroyed) return;
    const timer = setTimeout(() => stream.destroy(), FAREWELL_MS);
    stream.once('close', () => clearTimeout(timer));
    stream.end().resume();
  }

  #attach(stream: Duplex): void {
    this.stream = stream.on('error', this.onGone).on('end', this.onGone).on('close', this.onGone);
    this.inbox = new Inbox(stream);
    this.outbox = new Outbox(stream);
  }
}
