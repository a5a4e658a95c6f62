/**
 * Timestamps from the interval clock (Spanner §4.1), and AugmentedTime's vector: for each server,
 * its latest commit that this one has heard of. An entry is pruned once it is past, when the clock
 * says as much.
 */
import { setImmediate as yieldToEventLoop, setTimeout as sleep } from 'node:timers/promises';
import { abandonable } from '../signals.ts';
import { sqlError } from '../errors.ts';
import type { Causality } from '../txn/authority.ts';
import type { Timestamp } from '../txn/transaction.ts';
import type { Interval, IntervalClock } from './interval-clock.ts';
import { MAX_SERVERS } from './members.ts';

/** In microseconds. A timer takes a millisecond at least. */
const MIN_SLEPT = 150;
/** How long a server that is stopping still waits for a reading. */
const LAST_WAIT_MS = 500;

export class ClusterTime implements Causality {
  #past: Timestamp = 0;
  #lastSnapshot: Timestamp = 0;
  #lastCommit: Timestamp = 0;
  /** By the server's number. */
  readonly #vector = new Map<number, Timestamp>();

  /** `maxLead` is how far any server's `latest` may be ahead of another's. */
  constructor(
    private readonly clock: IntervalClock,
    private readonly maxLead: number,
    private readonly stopping: AbortSignal,
  ) {}

  get isSynced(): boolean {
    return this.#read() !== undefined;
  }

  async whenSynced(): Promise<Interval> {
    return this.#read() ?? abandonable(this.clock.whenSynced(), this.stopping, LAST_WAIT_MS);
  }

  /** No commit that has yet to be prepared will lie at or below this. */
  past(): Timestamp {
    this.#read();
    return this.#past;
  }

  async awaitPast(timestamp: Timestamp): Promise<void> {
    while (this.past() < timestamp) {
      const gap = timestamp - (await this.whenSynced()).earliest;
      await (gap < MIN_SLEPT ? yieldToEventLoop() : sleep(gap / 1000));
    }
  }

  /** It never falls. If the clock is synced, every commit that has been waited out is at or below it. */
  snapshot(): Timestamp {
    return (this.#lastSnapshot = Math.max(this.#lastSnapshot, this.#read()?.latest ?? 0));
  }

  /** Above the present and `least`. No other server gives the same, since each has its remainder. */
  async commitTimestamp(server: number, least: Timestamp): Promise<Timestamp> {
    const { latest } = await this.whenSynced();
    const floor = Math.max(latest, least, this.#lastCommit, this.#lastSnapshot) + 1;
    return (this.#lastCommit =
      floor + ((server - (floor % MAX_SERVERS) + MAX_SERVERS) % MAX_SERVERS));
  }

  noteCommit(timestamp: Timestamp): void {
    const server = timestamp % MAX_SERVERS;
    this.#lastSnapshot = Math.max(this.#lastSnapshot, timestamp);
    if (timestamp > (this.#vector.get(server) ?? this.#past)) this.#vector.set(server, timestamp);
  }

  token(): string {
    const past = this.past();
    for (const [server, timestamp] of this.#vector)
      if (timestamp <= past) this.#vector.delete(server);
    return [...this.#vector.values()].join();
  }

  observe(token: string): void {
    const limit = (this.#read()?.latest ?? Date.now() * 1000) + this.maxLead;
    const timestamps = token.split(',').map((entry) => (/^\d{1,16}$/.test(entry) ? +entry : NaN));
    if (!timestamps.every((timestamp) => timestamp <= limit))
      throw sqlError('invalidParameterValue', 'the causal token does not come from this cluster');
    for (const timestamp of timestamps) this.noteCommit(timestamp);
  }

  #read(): Interval | undefined {
    const reading = this.clock.now();
    if (reading && reading.earliest > this.#past) this.#past = reading.earliest;
    return reading;
  }
}
