/** What recent commits wrote, to be checked against what a transaction has read or locked. */
import { type SqlError, sqlError } from '../errors.ts';
import type { Timestamp } from './transaction.ts';
import type { Footprint } from './write-set.ts';

/** A transaction that stays open through more commits than this can no longer write. */
const MAX_COMMITS = 200_000;

export function conflict(detail: string): SqlError {
  return sqlError('serializationFailure', 'could not serialize access due to concurrent update', {
    detail,
    hint: 'The transaction might succeed if retried.',
  });
}

export interface Commit {
  readonly timestamp: Timestamp;
  readonly footprint: Footprint;
  /** Settles when new snapshots include it. */
  readonly finished: Promise<void>;
}

export class RecentCommits {
  /** Oldest first, including those that are still being written. */
  private readonly commits: Commit[] = [];
  /** The latest that was forgotten while some transaction still needed it. */
  private lost: Timestamp = 0;

  add(commit: Commit): void {
    const { commits } = this;
    if (commits.push(commit) > MAX_COMMITS)
      this.lost = commits.splice(0, MAX_COMMITS / 8).at(-1)!.timestamp;
  }

  isWhole(since: Timestamp): boolean {
    return since >= this.lost;
  }

  /** The latest commit after the snapshot whose writes pass the test. */
  latest(snapshot: Timestamp, test: (writes: Footprint) => boolean): Commit | undefined {
    if (!this.isWhole(snapshot)) throw conflict('Too many others have committed since it began.');
    for (let index = this.commits.length - 1; index >= 0; index--) {
      const commit = this.commits[index]!;
      if (commit.timestamp <= snapshot) break;
      if (test(commit.footprint)) return commit;
    }
    return undefined;
  }

  /** Forgets the commits that every present and future snapshot includes. */
  forgetUpTo(horizon: Timestamp): void {
    const firstNeeded = this.commits.findIndex(({ timestamp }) => timestamp > horizon);
    if (firstNeeded !== 0) this.commits.splice(0, firstNeeded < 0 ? Infinity : firstNeeded);
  }
}
