/** What recent commits wrote, to be checked against what a transaction has read or locked. */
import { type SqlError, sqlError } from '../errors.ts';
import { coarsenRanges, mergeRanges, rangesAround } from './ranges.ts';
import type { ReadSet } from './read-set.ts';
import type { Timestamp } from './transaction.ts';
import type { Footprint } from './write-set.ts';

/** Past this many commits or keys, the oldest are folded into one with ranges around their keys. */
const MAX_COMMITS = 200_000;
const MAX_KEYS = 1_000_000;
const COMMITS_PER_FOLD = 1024;
const KEYS_PER_FOLD = 32_768;
const RANGES_PER_FOLD = 64;
/** A transaction that stays open through more folds than this can no longer write. */
const MAX_FOLDS = 8192;

export const CHANGED = 'Another transaction has changed data that this one read.';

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

/** What a transaction has read since its present snapshot, and has assumed since its first. */
export interface Reading {
  readonly origin: Timestamp;
  readonly snapshot: Timestamp;
  readonly reads: ReadSet;
  readonly assumptions: ReadSet;
}

function fold(commits: readonly Commit[]): Commit {
  const footprints = commits.map(({ footprint }) => footprint);
  const keys = [...new Set(footprints.flatMap((each) => each.keys))].sort();
  const ranges = footprints.flatMap(({ discards, blurred = [] }) => [...discards, ...blurred]);
  const all = mergeRanges([...rangesAround(keys, RANGES_PER_FOLD), ...ranges]);
  const blurred = coarsenRanges(all, RANGES_PER_FOLD);
  return { ...commits.at(-1)!, footprint: { keys: [], discards: [], blurred } };
}

export class RecentCommits {
  /** Oldest first, including those that are still being written. */
  private readonly commits: Commit[] = [];
  /** The latest that was forgotten while some transaction still needed it. */
  private lost: Timestamp = 0;
  /** How many of the first are folds. */
  private folds = 0;
  /** How many the others list. */
  private keys = 0;

  get isEmpty(): boolean {
    return this.commits.length === 0;
  }

  add(commit: Commit): void {
    const { commits } = this;
    if (commit.timestamp >= (commits.at(-1)?.timestamp ?? 0)) commits.push(commit);
    else this.insert(commit);
    this.keys += commit.footprint.keys.length;
    while (commits.length > MAX_COMMITS + this.folds || this.keys > MAX_KEYS) this.foldOldest();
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

  /** Fails if anything that was read, or that is in `glimpses`, has been written since. */
  validate({ origin, snapshot, reads, assumptions }: Reading, glimpses?: ReadSet): void {
    const isRead = (writes: Footprint) => reads.overlaps(writes) || !!glimpses?.overlaps(writes);
    const isChanged =
      this.latest(snapshot, isRead) ??
      this.latest(origin, (writes) => assumptions.overlaps(writes));
    if (isChanged) throw conflict(CHANGED);
  }

  /** Forgets the commits that every present and future snapshot includes. */
  forgetUpTo(horizon: Timestamp): void {
    const firstNeeded = this.commits.findIndex(({ timestamp }) => timestamp > horizon);
    if (firstNeeded === 0) return;
    const forgotten = this.commits.splice(0, firstNeeded < 0 ? Infinity : firstNeeded);
    this.folds = Math.max(0, this.folds - forgotten.length);
    for (const { footprint } of forgotten) this.keys -= footprint.keys.length;
  }

  /** A cluster's commits are heard of out of order. One that is older than a fold counts as newer. */
  private insert(commit: Commit): void {
    const { commits, folds } = this;
    const timestamp = Math.max(commit.timestamp, commits[folds - 1]?.timestamp ?? 0);
    const place = commits.findLastIndex((each) => each.timestamp <= timestamp) + 1;
    commits.splice(place, 0, { ...commit, timestamp });
  }

  private foldOldest(): void {
    const { commits, folds } = this;
    const oldest: Commit[] = [];
    let keys = 0;
    for (const commit of commits.slice(folds, folds + COMMITS_PER_FOLD)) {
      oldest.push(commit);
      if ((keys += commit.footprint.keys.length) >= KEYS_PER_FOLD) break;
    }
    commits.splice(folds, oldest.length, fold(oldest));
    this.keys -= keys;
    if (folds < MAX_FOLDS) this.folds++;
    else this.lost = commits.shift()!.timestamp;
  }
}
