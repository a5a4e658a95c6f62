/**
 * Decides between open transactions: who waits for whose locks, whose snapshot may move, and who
 * may commit. Reads take no locks. A commit checks that nothing they saw has changed since.
 */
import { type SqlError, toSqlError } from '../errors.ts';
import type { Soon } from '../soon.ts';
import { type Key, type KeyRange, type KeyValueStore, prefixRange } from '../store/key-value.ts';
import type { BufferedTransaction, TransactionOwner } from './buffered-transaction.ts';
import type { CommitStep } from './commit.ts';
import { type Commit, conflict, RecentCommits } from './conflicts.ts';
import { Claim, Locker, type LockTable } from './locks.ts';
import { writesWithin } from './read-set.ts';
import type { Retention } from './retention.ts';
import type { SpanTable } from './spans.ts';
import { Spill } from './spill.ts';
import type { TimestampSource } from './timestamps.ts';
import type { Patience, Timestamp } from './transaction.ts';
import { readKeys } from './versions.ts';
import type { Footprint, WriteSet } from './write-set.ts';

const CHANGED = 'Another transaction has changed data that this one read.';

interface Parts {
  readonly store: KeyValueStore;
  readonly spans: SpanTable;
  readonly timestamps: TimestampSource;
  readonly committer: CommitStep;
  readonly retention: Retention;
  readonly locks: LockTable;
}

function lockerOf(txn: BufferedTransaction): Locker {
  return (txn.locker ??= new Locker(txn.age));
}

function writesTo({ shared, exclusive }: Claim, writes: Footprint): boolean {
  return writesWithin(writes, exclusive.ranges) || writesWithin(writes, shared.ranges);
}

export class Arbiter implements TransactionOwner {
  /** In order of first snapshot, since snapshots never fall. */
  readonly active = new Set<BufferedTransaction>();
  /** Once set, it fails every commit. */
  refusal: SqlError | undefined;
  /** The latest that is known to be on disk. */
  lastCommit: Timestamp = 0;
  private readonly recent = new RecentCommits();
  /** Keys that have not been written since some snapshot, with their values. */
  private readonly peeked = new Map<Key, { since: Timestamp; value: Uint8Array | undefined }>();

  constructor(private readonly parts: Parts) {}

  /** No transaction that may yet commit a write has read below this. */
  oldestSnapshot(): Timestamp {
    for (const oldest of this.active) return oldest.origin;
    return this.parts.timestamps.snapshot();
  }

  lock(txn: BufferedTransaction, claim: Claim, patience: Patience): Promise<void> | undefined {
    const waiting = this.parts.locks.acquire(lockerOf(txn), claim, patience);
    return waiting ? waiting.then(() => this.catchUp(txn, claim)) : this.catchUp(txn, claim);
  }

  startSpill(txn: BufferedTransaction): Spill {
    const { store, timestamps, spans, locks } = this.parts;
    const spill = new Spill(store, timestamps, spans);
    locks.promote(lockerOf(txn));
    return spill;
  }

  /**
   * Once it has the ranges, a transaction that is bound to fail does so, rather than after all its
   * work. Any other moves to the present, so that the next check need not go over the same commits.
   */
  lockToSpill(txn: BufferedTransaction, ranges: readonly KeyRange[], patience: Patience) {
    if (this.refusal) throw this.refusal;
    const { locks, timestamps } = this.parts;
    const waiting = locks.acquire(lockerOf(txn), Claim.of(ranges, 'exclusive'), patience);
    if (waiting) return waiting;
    const { snapshot, reads, assumptions, glimpses } = txn;
    const isIntruded = this.recent.latest(snapshot, (writes) => writesWithin(writes, ranges));
    if (!isIntruded) reads.forgetKeysIn(ranges);
    const isRead = (writes: Footprint) => reads.overlaps(writes) || assumptions.overlaps(writes);
    if (this.recent.latest(snapshot, isRead)) throw conflict(CHANGED);
    if (isIntruded) reads.forgetKeysIn(ranges);
    if (!glimpses || !this.recent.latest(snapshot, (writes) => glimpses.overlaps(writes)))
      txn.snapshot = timestamps.snapshot();
    return undefined;
  }

  /** Nothing is awaited from the check until the commit is recorded, so no other comes between. */
  commit(txn: BufferedTransaction, writes: WriteSet, patience: Patience): Promise<Timestamp> {
    const { reads, assumptions } = txn;
    const footprint = txn.footprint()!;
    const isStoppedBy = (held: Claim) =>
      writesTo(held, footprint) ||
      assumptions.hasKeyIn(held.fenced.ranges) ||
      reads.hasKeyIn(held.fenced.ranges);
    return new Promise((resolve, reject) => {
      const proceed = () => {
        try {
          if (this.refusal) throw this.refusal;
          this.validate(txn, (others) => reads.overlaps(others));
          const { timestamp, finished } = this.record(txn, writes, footprint);
          finished.then(() => resolve((this.lastCommit = timestamp)), reject);
        } catch (error) {
          reject(toSqlError(error));
        }
      };
      this.parts.locks.pass(lockerOf(txn), isStoppedBy, proceed, patience)?.catch(reject);
    });
  }

  pause(locker: Locker): void {
    this.parts.locks.pause(locker);
  }

  fence(txn: BufferedTransaction, key: Key): Promise<void> {
    this.parts.locks.raiseFence(lockerOf(txn), prefixRange(key));
    return this.parts.committer.settled();
  }

  peek(txn: BufferedTransaction, key: Key): Soon<Uint8Array | undefined> {
    const known = this.peeked.get(key);
    return known && known.since <= txn.snapshot ? known.value : this.peekAnew(txn, key);
  }

  private async peekAnew(txn: BufferedTransaction, key: Key): Promise<Uint8Array | undefined> {
    const { snapshot } = txn;
    const [value] = await readKeys(this.parts.store, [key], {
      snapshot,
      spans: this.parts.spans.all,
    });
    const isLatest =
      this.active.has(txn) &&
      this.recent.isWhole(snapshot) &&
      !this.recent.latest(snapshot, (writes) => writesWithin(writes, [prefixRange(key)]));
    if (isLatest) this.peeked.set(key, { since: snapshot, value });
    return value;
  }

  hold(txn: BufferedTransaction, timestamp: Timestamp): boolean {
    return this.parts.retention.hold(txn, timestamp);
  }

  release(txn: BufferedTransaction): void {
    if (txn.locker) this.parts.locks.release(txn.locker);
    this.parts.retention.release(txn);
    this.active.delete(txn);
    if (!this.recent.isEmpty) this.recent.forgetUpTo(this.oldestSnapshot());
  }

  /** A commit gives its locks up before its sync, so the next holder may have that to wait for. */
  private catchUp(txn: BufferedTransaction, claim: Claim): Promise<void> | undefined {
    const missed = this.recent.latest(txn.snapshot, (writes) => writesTo(claim, writes));
    const moveOn = () => {
      const { reads, glimpses } = txn;
      this.validate(txn, (writes) => reads.overlaps(writes) || glimpses?.overlaps(writes) === true);
      txn.snapshot = this.parts.timestamps.snapshot();
    };
    return missed?.finished.then(moveOn, moveOn);
  }

  private validate(txn: BufferedTransaction, isRead: (writes: Footprint) => boolean): void {
    const { snapshot, origin, assumptions } = txn;
    const isChanged =
      this.recent.latest(snapshot, isRead) ??
      this.recent.latest(origin, (writes) => assumptions.overlaps(writes));
    if (isChanged) throw conflict(CHANGED);
  }

  private record(txn: BufferedTransaction, writes: WriteSet, footprint: Footprint): Commit {
    const { committer, locks } = this.parts;
    const { reads, spilled } = txn;
    const commit = { ...committer.start({ reads, writes, footprint, spilled }), footprint };
    this.recent.add(commit);
    for (const key of this.peeked.keys())
      if (writes.get(key) !== undefined) this.peeked.delete(key);
    locks.release(lockerOf(txn));
    return commit;
  }
}
