/** The source of timestamps, for commits and for snapshots. */
import type { Timestamp } from './transaction.ts';

/** Microseconds since 1970. It may stand still or step back. */
export type Clock = () => number;

export const systemClock: Clock = () => Date.now() * 1000;

/**
 * For a database whose commits may lie ahead of the wall clock, as after a restore on another
 * machine. Hidden row ids and the retention need time to pass, so it does, at half speed until the
 * wall clock has caught up.
 */
export function clockFrom(latest: Timestamp): Clock {
  if (systemClock() >= latest) return systemClock;
  const start = performance.now();
  return () => Math.max(systemClock(), latest + (performance.now() - start) * 500);
}

export class TimestampSource {
  /** The commits that have a timestamp and are not finished, oldest first. */
  private readonly committing = new Set<Timestamp>();

  constructor(
    private readonly clock: Clock,
    private latest: Timestamp,
  ) {}

  /** A time at or below which every commit is finished, and no later commit will lie. */
  snapshot(): Timestamp {
    for (const oldest of this.committing) return oldest - 1;
    return this.next();
  }

  /** No commit that has yet to start will lie at or below this. */
  now(): Timestamp {
    return (this.latest = Math.max(Math.floor(this.clock()), this.latest));
  }

  /** Holds new snapshots below the timestamp it returns, until `finishCommit`. */
  startCommit(): Timestamp {
    const timestamp = this.next();
    this.committing.add(timestamp);
    return timestamp;
  }

  finishCommit(timestamp: Timestamp): void {
    this.committing.delete(timestamp);
  }

  /** A time that no commit has, later than every snapshot so far. */
  next(): Timestamp {
    this.latest = Math.max(Math.floor(this.clock()), this.latest + 1);
    return this.latest;
  }
}
