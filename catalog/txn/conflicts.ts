/** The optimistic conflict check: what recent commits wrote, against what a transaction read. */
import type { ReadSet } from './read-set.ts';
import type { Timestamp } from './transaction.ts';
import type { Footprint } from './write-set.ts';

export class RecentCommits {
  /** Oldest first, including those that are still being written. */
  private readonly commits: { timestamp: Timestamp; footprint: Footprint }[] = [];

  add(timestamp: Timestamp, footprint: Footprint): void {
    this.commits.push({ timestamp, footprint });
  }

  /** Whether a commit after the snapshot wrote something that was read. */
  invalidate(reads: ReadSet, snapshot: Timestamp): boolean {
    for (let index = this.commits.length - 1; index >= 0; index--) {
      const { timestamp, footprint } = this.commits[index]!;
      if (timestamp <= snapshot) break;
      if (reads.overlaps(footprint)) return true;
    }
    return false;
  }

  /** Forgets the commits that every present and future snapshot includes. */
  forgetUpTo(horizon: Timestamp): void {
    const firstNeeded = this.commits.findIndex(({ timestamp }) => timestamp > horizon);
    if (firstNeeded !== 0) this.commits.splice(0, firstNeeded < 0 ? Infinity : firstNeeded);
  }
}
