/**
 * Counters that servers share. A value is taken by a conditional write, so values rise in the order
 * of real time. Only in a burst does a server reserve some ahead, and it keeps them but a moment.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { SqlError } from '../errors.ts';
import type { KeyValueStore } from '../store/key-value.ts';
import { counterKey, type Counters } from '../txn/counters.ts';

/** A reservation lasts this long, so setting a counter takes as long. */
const RESERVATION_MS = 100;
/** Draws that come this closely after each other are a burst, once there have been this many. */
const BURST_MS = 5;
const MIN_BURST = 16;
const MAX_FACTOR = 256;

interface Counter {
  /** The last value that this server took, and what it left in the store, as a value and as written. */
  value?: bigint;
  limit?: bigint;
  text?: string;
  reservedAt: number;
  drawnAt: number;
  burst: number;
  turn: Promise<unknown>;
}

const textOf = (stored?: Uint8Array) => Buffer.from(stored ?? []).toString();

/** A value that has been reserved ahead is stored after a space, which no other is. */
function lastOf(counter: Counter | undefined, stored: Uint8Array | undefined): bigint | undefined {
  return stored && (textOf(stored) === counter?.text ? counter.value : BigInt(textOf(stored)));
}

export class SharedCounters implements Counters {
  readonly #counters = new Map<number, Counter>();

  constructor(private readonly home: KeyValueStore) {}

  async read(id: number): Promise<bigint | undefined> {
    const [stored] = await this.home.get([counterKey(id)]);
    return lastOf(this.#counters.get(id), stored);
  }

  async change(id: number, next: (last: bigint | undefined) => bigint, lead: bigint) {
    const counter = this.#counters.get(id) ?? {
      reservedAt: -Infinity,
      drawnAt: -Infinity,
      burst: 0,
      turn: Promise.resolve(),
    };
    this.#counters.set(id, counter);
    const changing = counter.turn.then(() => this.#change(id, counter, next, lead));
    counter.turn = changing.catch(() => undefined);
    const value = await changing;
    if (lead === 0n) await sleep(RESERVATION_MS);
    return value;
  }

  /** Another server may have just made a counter that this one has not heard of. */
  async retain(): Promise<void> {}

  async #change(
    id: number,
    counter: Counter,
    next: (last: bigint | undefined) => bigint,
    lead: bigint,
  ): Promise<bigint> {
    const now = performance.now();
    counter.burst = now - counter.drawnAt < BURST_MS ? counter.burst + 1 : 0;
    const { value: last, limit } = counter;
    if (last !== limit && lead !== 0n && now - counter.reservedAt < RESERVATION_MS) {
      const value = next(last);
      const [low, high] = lead > 0n ? [last!, limit!] : [limit!, last!];
      counter.drawnAt = now;
      if (low <= value && value <= high) return (counter.value = value);
    }
    const factor = Math.min(Math.floor(counter.burst / MIN_BURST), MAX_FACTOR);
    while (!(await this.#reserve(id, counter, next, lead * BigInt(factor))));
    counter.drawnAt = performance.now();
    return counter.value!;
  }

  /** If nobody has drawn since this server, it goes on from its own last value, and leaves no gap. */
  async #reserve(
    id: number,
    counter: Counter,
    next: (last: bigint | undefined) => bigint,
    lead: bigint,
  ): Promise<boolean> {
    const key = counterKey(id);
    const [stored] = await this.home.get([key]);
    const value = next(lastOf(counter, stored));
    const reservedAt = performance.now();
    const limit = value + lead;
    const text = lead === 0n ? `${limit}` : ` ${limit}`;
    const batch = {
      conditions: [{ key, value: stored ?? null }],
      changes: [[key, Buffer.from(text)] as const],
    };
    const isTaken = await this.home.write(batch).catch((error: unknown) => {
      if (error instanceof SqlError && error.is('transactionResolutionUnknown')) return false;
      throw error;
    });
    if (isTaken) Object.assign(counter, { value, limit, text, reservedAt });
    return isTaken;
  }
}
