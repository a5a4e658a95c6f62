/** The cluster's time, as one server knows it: TrueTime's interface (Spanner §3). */
import type { Timestamp } from '../txn/transaction.ts';

/** It holds the cluster's time at the moment of asking. */
export interface Interval {
  readonly earliest: Timestamp;
  readonly latest: Timestamp;
}

/**
 * The cluster's time is close to the wall's and never falls, even across a restart of every server.
 * So if one reading is taken after another, on any server, its `latest` is above the other's
 * `earliest`, or equal to it.
 */
export interface IntervalClock {
  /** Nothing while this server has no bound, or one that is too wide. */
  now(): Interval | undefined;
  /** Waits a while for there to be a reading, and then fails with an error that says why not. */
  whenSynced(): Promise<Interval>;
  close(): Promise<void>;
}
