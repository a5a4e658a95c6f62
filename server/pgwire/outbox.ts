/** What is on its way to a client. It is held back while small, so that a lost race can be retried. */
import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import type { Retract } from '../../engine/session/journal.ts';

const MAX_HELD_BYTES = 2 ** 18;

export class Outbox {
  static readonly #due: Outbox[] = [];
  #leaving: Uint8Array[] | undefined;
  #leavingBytes = 0;
  #held: Uint8Array[] = [];
  #heldBytes = 0;
  /** How many pieces have left. */
  #sent = 0;

  constructor(private readonly stream: Duplex) {}

  get isFull(): boolean {
    return this.#heldBytes + this.#leavingBytes >= MAX_HELD_BYTES || this.stream.writableNeedDrain;
  }

  add(messages: Uint8Array): void {
    if (messages.length === 0) return;
    this.#held.push(messages);
    this.#heldBytes += messages.length;
  }

  /** Resolves when there is room for more. */
  async write(messages: Uint8Array, signal: AbortSignal): Promise<void> {
    this.add(messages);
    if (this.isFull) await this.makeRoom(signal);
  }

  async makeRoom(signal: AbortSignal): Promise<void> {
    if (this.#heldBytes >= MAX_HELD_BYTES) this.#release();
    this.#send();
    if (!this.stream.writableNeedDrain) return;
    await once(this.stream, 'drain', { signal }).catch((error: unknown) => {
      throw signal.aborted ? signal.reason : error;
    });
  }

  flush(): void {
    this.#release();
    this.#send();
  }

  /**
   * The same, once the other clients that have asked by now are answered too. Waking a client's
   * process costs more than a key lookup, and replies that leave together wake it once.
   */
  flushSoon(): void {
    this.#release();
    if (Outbox.#due.push(this) === 1) setImmediate(Outbox.#sendDue);
  }

  mark(): Retract {
    const position = this.#sent + this.#held.length;
    return () => {
      if (position < this.#sent) return false;
      for (const { length } of this.#held.splice(position - this.#sent)) this.#heldBytes -= length;
      return true;
    };
  }

  static #sendDue(this: void): void {
    for (const outbox of Outbox.#due.splice(0)) outbox.#send();
  }

  /** What is held can no longer be taken back. */
  #release(): void {
    if (this.#held.length === 0) return;
    this.#leaving = this.#leaving ? this.#leaving.concat(this.#held) : this.#held;
    this.#leavingBytes += this.#heldBytes;
    this.#sent += this.#held.length;
    this.#held = [];
    this.#heldBytes = 0;
  }

  #send(): void {
    if (this.#leaving && this.stream.writable)
      this.stream.write(Buffer.concat(this.#leaving, this.#leavingBytes));
    this.#leaving = undefined;
    this.#leavingBytes = 0;
  }
}
