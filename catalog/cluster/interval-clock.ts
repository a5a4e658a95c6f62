/** The cluster's time, as one server knows it: TrueTime's interface (Spanner §3). */
import type { Timestamp } from '../txn/transaction.ts';
import type { Member } from './members.ts';

/** It holds the cluster's time at the moment of asking. */
export interface Interval {
  readonly earliest: Timestamp;
  readonly latest: Timestamp;
}

export interface ClockStatus {
  readonly role: 'root' | 'backup root' | 'follower';
  readonly epoch?: number;
  /** Servers' numbers: the one that it last synced from, and the one to turn to. */
  readonly parent?: number;
  readonly backupParent?: number;
  /** It is given even when it is not fit to be a reading. */
  readonly interval?: Interval;
  /** In microseconds. */
  readonly sinceSync?: number;
  /** Why it has no reading, if it has none. */
  readonly problem?: string;
}

export interface ServerClock {
  readonly member: Member;
  readonly isSelf: boolean;
  /** Another server's is as of its last renewal. It has none while it starts. */
  readonly status?: ClockStatus;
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
  status(): ClockStatus;
  survey(): Promise<ServerClock[]>;
  close(): Promise<void>;
}
