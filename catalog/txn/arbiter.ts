/**
 * Decides between open transactions: who waits for whose locks, whose snapshot may move, and who
 * may commit. Reads take no locks. A commit checks that nothing they saw has changed since.
 */
import { type SqlError, toSqlError } from '../errors.ts';
import type { Soon } from '../soon.ts';
import { type Key, type KeyRange, type KeyValueStore, prefixRange } from '../store/key-value.ts';
import type { BufferedTransaction, TransactionOwner } from './buffered-transaction.ts';
import type { Committer } from './commit.ts';
import { CHANGED, type Commit, conflict, RecentCommits } from './conflicts.ts';
import { Claim, type Locker, type LockTable } from './locks.ts';
import { Peeks } from './peeks.ts';
import { writesWithin } from './read-set.ts';
import type { Retention } from './retention.ts';
import type { SpanTable } from './spans.ts';
import { Spill } from './spill.ts';
import type { TimestampSource } from './timestamps.ts';
import type { Patience, Timestamp } from './transaction.ts';
import { readKeys } from './versions.ts';
import type { Footprint, WriteSet } from './write-set.ts';

interface Parts {
  readonly store: KeyValueStore;
  readonly spans: SpanTable;
  readonly timestamps: TimestampSource;
  readonly committer: Committer;
  readonly retention: Retention;
  readonly locks: LockTable;
}

export class Arbiter implements TransactionOwner {
  /** In order of first snapshot, since snapshots never fall. */
  readonly active = new Set<BufferedTransaction>();
  /** Once set, it fails every commit. */
  refusal: SqlError | undefined;
  /** The latest that is known to be on disk. */
  lastCommit: Timestamp = 0;
  private readonly recent = new RecentCommits();
  private readonly peeks = new Peeks<BufferedTransaction>(this.recent, {
    read: async (key, snapshot) =>
      (await readKeys(this.parts.store, [key], { snapshot, spans: this.parts.spans.all }))[0],
    isOpen: (txn) => this.active.has(txn),
  });

  constructor(private readonly parts: Parts) {}

  /** No transaction that may yet commit a write has read below this. */
  oldestSnapshot(): Timestamp {
    for (const oldest of this.active) return oldest.origin;
    return this.parts.timestamps.snapshot();
  }

  lock(txn: BufferedTransaction, claim: Claim, patience: Patience): Promise<void> | undefined {
    const waiting = this.parts.locks.acquire(txn.ownLocker(), claim, patience);
    return waiting ? waiting.then(() => this.catchUp(txn, claim)) : this.catchUp(txn, claim);
  }

  startSpill(txn: BufferedTransaction): Spill {
    const { store, timestamps, spans, locks } = this.parts;
    const spill = new Spill(store, timestamps, spans);
    locks.promote(txn.ownLocker());
    return spill;
  }

  /**
   * Once it has the ranges, a transaction that is bound to fail does so, rather than after all its
   * work. Any other moves to the present, so that the next check need not go over the same commits.
   */
  lockToSpill(txn: BufferedTransaction, ranges: readonly KeyRange[], patience: Patience) {
    if (this.refusal) throw this.refusal;
    const { locks, timestamps } = this.parts;
    const waiting = locks.acquire(txn.ownLocker(), Claim.of(ranges, 'exclusive'), patience);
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
    const footprint = txn.footprint()!;
    const isStoppedBy = (held: Claim) => held.isWrittenBy(footprint) || held.fences(txn);
    return new Promise((resolve, reject) => {
      const proceed = () => {
        try {
          if (this.refusal) throw this.refusal;
          this.recent.validate(txn);
          const { timestamp, finished } = this.record(txn, writes, footprint);
          finished.then(() => resolve((this.lastCommit = timestamp)), reject);
        } catch (error) {
          reject(toSqlError(error));
        }
      };
      this.parts.locks.pass(txn.ownLocker(), isStoppedBy, proceed, patience)?.catch(reject);
    });
  }

  pause(locker: Locker): void {
    this.parts.locks.pause(locker);
  }

  fence(txn: BufferedTransaction, key: Key): Promise<void> {
    this.parts.locks.raiseFence(txn.ownLocker(), prefixRange(key));
    return this.parts.committer.settled();
  }

  peek(txn: BufferedTransaction, key: Key): Soon<Uint8Array | undefined> {
    return this.peeks.peek(txn, key);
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
    const missed = this.recent.latest(txn.snapshot, (writes) => claim.isWrittenBy(writes));
    const moveOn = () => {
      this.recent.validate(txn, txn.glimpses);
      txn.snapshot = this.parts.timestamps.snapshot();
    };
    return missed?.finished.then(moveOn, moveOn);
  }

  private record(txn: BufferedTransaction, writes: WriteSet, footprint: Footprint): Commit {
    const { committer, locks } = this.parts;
    const { reads, spilled } = txn;
    const commit = { ...committer.start({ reads, writes, footprint, spilled }), footprint };
    this.recent.add(commit);
    this.peeks.forget((key) => writes.get(key) !== undefined);
    locks.release(txn.ownLocker());
    return commit;
  }
}
