/**
 * Counters that lie outside transactions, for ids and sequences: taking a value never conflicts,
 * and is never undone. To save syncs, the stored value runs ahead, so a crash leaves a gap.
 */
import type { Key, KeyValueStore } from '../store/key-value.ts';
import { COUNTERS_PREFIX } from './version-keys.ts';

interface Counter {
  value: bigint | undefined;
  /** What the store holds, or will once `saved` resolves. */
  limit: bigint | undefined;
  saved: Promise<unknown>;
  /** When the last reservation was made, and how many times the asked lead it was. */
  reservation?: { readonly time: number; readonly factor: bigint };
}

/** A reservation that is used up this soon is followed by one twice as large, up to a bound. */
const BURST_MS = 1000;
const MAX_FACTOR = 256n;

function nextReservation({ reservation: last }: Counter) {
  const time = performance.now();
  if (!last || time - last.time > BURST_MS) return { time, factor: 1n };
  return { time, factor: last.factor < MAX_FACTOR ? 2n * last.factor : MAX_FACTOR };
}

export const counterKey = (id: number): Key => COUNTERS_PREFIX + id;
const entryOf = (id: number, value: bigint) =>
  [counterKey(id), Buffer.from(String(value))] as const;

export interface Counters {
  /** The last value taken, if any was. */
  read(id: number): Promise<bigint | undefined>;
  /**
   * Moves the counter to `next(last)`, and returns that once no crash can hand it out again. `lead`
   * is the least to reserve ahead, negative for a counter that falls, and zero to store it exactly.
   */
  change(id: number, next: (last: bigint | undefined) => bigint, lead: bigint): Promise<bigint>;
  /** Lets go of the counters that fail the test, which nothing may use again. */
  retain(isWanted: (id: number) => boolean): Promise<void>;
}

/** Those of a server that has its store to itself. */
export class OwnCounters implements Counters {
  readonly #counters = new Map<number, Promise<Counter>>();

  constructor(private readonly store: KeyValueStore) {}

  async read(id: number): Promise<bigint | undefined> {
    return (await this.#load(id)).value;
  }

  async change(
    id: number,
    next: (last: bigint | undefined) => bigint,
    lead: bigint,
  ): Promise<bigint> {
    const counter = await this.#load(id);
    const value = next(counter.value);
    const { limit, value: last = value } = counter;
    const isReserved =
      limit !== undefined &&
      ((lead > 0n && last <= value && value <= limit) ||
        (lead < 0n && last >= value && value >= limit));
    counter.value = value;
    if (!isReserved) {
      const reservation = nextReservation(counter);
      counter.reservation = lead === 0n ? undefined : reservation;
      counter.limit = value + lead * reservation.factor;
      counter.saved = this.store.write({ changes: [entryOf(id, counter.limit)] });
      counter.saved.catch(() => (counter.limit = undefined));
    }
    await counter.saved;
    return value;
  }

  async retain(isWanted: (id: number) => boolean): Promise<void> {
    const range = { start: COUNTERS_PREFIX, end: `${COUNTERS_PREFIX}\xff`, limit: Infinity };
    const [entries = []] = await this.store.scan([range]);
    const ids = entries.map(({ key }) => Number(key.slice(COUNTERS_PREFIX.length)));
    const unwanted = ids.filter((id) => !isWanted(id));
    for (const id of unwanted) this.#counters.delete(id);
    if (unwanted.length > 0)
      await this.store.write({ changes: unwanted.map((id) => [counterKey(id), null]) });
  }

  /** Gives back what was reserved, so that a clean stop leaves no gap. */
  async close(): Promise<void> {
    const changes = [];
    for (const [id, loading] of this.#counters) {
      const { value, limit } = await loading;
      if (value !== undefined && value !== limit) changes.push(entryOf(id, value));
    }
    this.#counters.clear();
    if (changes.length > 0) await this.store.write({ changes });
  }

  #load(id: number): Promise<Counter> {
    let loading = this.#counters.get(id);
    if (!loading) {
      loading = this.store.get([counterKey(id)]).then(([stored]) => {
        const value = stored && BigInt(Buffer.from(stored).toString());
        return { value, limit: value, saved: Promise.resolve() };
      });
      this.#counters.set(id, loading);
      loading.catch(() => this.#counters.delete(id));
    }
    return loading;
  }
}
