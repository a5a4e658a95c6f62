/** What a server knows of its root's time: an interval that widens until the next sync. */
import type { Interval } from '../interval-clock.ts';
import { MAX_DRIFT } from './timepiece.ts';

/** A root's time, as the root or any other server has it. `moment` is by the monotonic clock. */
export interface TimeSource {
  readonly epoch: number;
  /** Counts the syncs that the root has sent, so that a relayed one is known for new or old. */
  readonly beat: number;
  /** No reading of this epoch may go past it. */
  readonly ceiling: number;
  /** The most by which the time's rate differs from this server's monotonic clock. */
  readonly drift: number;
  readonly syncedAt: number;
  at(moment: number): Interval;
}

/** A parent's answer, with its interval at the moment of sending. */
export interface Sync extends Interval, Pick<TimeSource, 'epoch' | 'beat' | 'ceiling'> {
  /** At least this much of the cluster's time passed between the request's arrival and then. */
  readonly held: number;
}

export class Estimate implements TimeSource {
  readonly epoch: number;
  readonly drift = MAX_DRIFT;
  beat: number;
  ceiling: number;
  syncedAt: number;
  #interval: Interval;
  #moment: number;

  /** The answer took anything from no time to all of the round trip that it was not held for. */
  constructor(sync: Sync, askedAt: number, answeredAt: number) {
    const travel = (answeredAt - askedAt) * (1 + MAX_DRIFT) - sync.held;
    this.#interval = { earliest: sync.earliest, latest: sync.latest + Math.ceil(travel) };
    this.#moment = this.syncedAt = answeredAt;
    ({ epoch: this.epoch, beat: this.beat, ceiling: this.ceiling } = sync);
  }

  /** Sundial's equation 1. */
  at(moment: number): Interval {
    const age = moment - this.#moment;
    return {
      earliest: this.#interval.earliest + Math.floor(age * (1 - MAX_DRIFT)),
      latest: this.#interval.latest + Math.ceil(age * (1 + MAX_DRIFT)),
    };
  }

  /**
   * Keeps what both allow, so a slow round trip does no harm. Returns false, and changes nothing,
   * if they have no time in common: then some clock has drifted by more than is allowed.
   */
  narrow(newer: Estimate): boolean {
    const aged = this.at(newer.#moment);
    const earliest = Math.max(aged.earliest, newer.#interval.earliest);
    const latest = Math.min(aged.latest, newer.#interval.latest);
    if (earliest > latest) return false;
    this.#interval = { earliest, latest };
    this.#moment = newer.#moment;
    this.ceiling = Math.max(this.ceiling, newer.ceiling);
    if (newer.beat > this.beat) [this.beat, this.syncedAt] = [newer.beat, newer.syncedAt];
    return true;
  }
}
