/** How far back the past can be read, and who is reading it. */
import type { Timestamp, Transaction } from './transaction.ts';

export class Retention {
  private readonly holds = new Map<Transaction, Timestamp>();

  constructor(
    private readonly micros: number,
    /** Versions that only older snapshots could see may be gone. It never falls. */
    private collected: Timestamp,
  ) {}

  /** The oldest time that a new reader is promised. */
  oldestOffered(now: Timestamp): Timestamp {
    return Math.max(this.collected, now - this.micros);
  }

  hold(reader: Transaction, timestamp: Timestamp): boolean {
    if (timestamp < this.collected) return false;
    this.holds.set(reader, Math.min(timestamp, this.holds.get(reader) ?? Infinity));
    return true;
  }

  release(reader: Transaction): void {
    this.holds.delete(reader);
  }

  horizon(now: Timestamp, oldestSnapshot: Timestamp): Timestamp {
    let horizon = Math.min(this.oldestOffered(now), oldestSnapshot);
    for (const held of this.holds.values()) horizon = Math.min(horizon, held);
    return horizon;
  }

  /** From now on, nothing older can be held. */
  giveUpBefore(horizon: Timestamp): void {
    this.collected = Math.max(this.collected, horizon);
  }
}
