/**
 * How a transaction commits in a cluster. It prepares its writes, takes a timestamp, and waits until
 * that is past: commit wait (Spanner §4.1.2). A poll then shows all that can commit before it, so its
 * reads are checked without a lock, and a group that it only read takes no write.
 *
 * Without the wait it prepares its reads as well, as Spanner locks them. Whoever writes there then
 * waits for it, and commits later.
 */
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { SqlError, sqlError } from '../errors.ts';
import { RANGES_KEY } from '../keyspace.ts';
import { type Key, type KeyRange, type KeyValueStore, prefixRange } from '../store/key-value.ts';
import type { BufferedTransaction } from '../txn/buffered-transaction.ts';
import { collectionNotes } from '../txn/collection.ts';
import { conflict, type RecentCommits } from '../txn/conflicts.ts';
import { encodeChange, summarize } from '../txn/journal.ts';
import { coarsenRanges, mergeRanges, rangesAround } from '../txn/ranges.ts';
import { writesWithin } from '../txn/read-set.ts';
import type { Patience, PendingWrite, Timestamp } from '../txn/transaction.ts';
import type { Footprint, WriteSet } from '../txn/write-set.ts';
import type { PublishedClaim, SharedLocks } from './claims.ts';
import type { Feed, Pending } from './feed.ts';
import type { Member, Members } from './members.ts';
import type { RangeMap } from './range-map.ts';
import type { ClusterTime } from './time.ts';
import { Proposal, type Share } from './two-phase.ts';
import { waitFor } from './waits.ts';

/** Every server reads every commit's record, so a large one lists ranges in place of its keys. */
const MAX_LISTED = 512;
const MAX_PAUSE_MS = 50;

export interface CommitParts {
  readonly store: (group: number) => KeyValueStore;
  readonly members: Members;
  readonly time: ClusterTime;
  readonly feed: Feed;
  readonly locks: SharedLocks;
  readonly recent: RecentCommits;
  /** The latest commit that did not wait, and that read some of what is to be written. */
  readonly lastReaderOf: (writes: Footprint) => Timestamp;
  /** Throws if the transaction may not go on. */
  readonly check: (txn: BufferedTransaction) => void;
  readonly waits: boolean;
}

export function leaseLost(): SqlError {
  return conflict('This server lost its lease while the transaction was open.');
}

function footprintOf(keys: Key[], discards: readonly KeyRange[]): Footprint {
  if (keys.length <= MAX_LISTED) return { keys, discards };
  return { keys: [], discards, blurred: rangesAround(keys, MAX_LISTED) };
}

export class ClusterCommit {
  /** In key order, with the journals' entries. */
  readonly #writes: PendingWrite[];
  readonly #footprint: Footprint;
  /** With the map, by which it places its writes. */
  readonly #reads: KeyRange[];
  readonly #deadline: number;

  constructor(
    private readonly parts: CommitParts,
    private readonly txn: BufferedTransaction,
    writes: WriteSet,
    /** This server, as it was when the transaction began. */
    private readonly server: Member,
    private readonly patience: Patience,
  ) {
    const { keys } = (this.#footprint = txn.footprint()!);
    const journals = [...writes.journals].flatMap(([key, journal]): PendingWrite[] => {
      const change = summarize(journal, keys, writes);
      return change ? [[key, encodeChange(change)]] : [];
    });
    this.#writes = keys
      .map((key): PendingWrite => [key, writes.get(key) ?? null])
      .concat(journals)
      .sort(([a], [b]) => (a < b ? -1 : 1));
    const ranges = [txn.reads, txn.assumptions].flatMap((reads) => reads.asRanges());
    this.#reads = mergeRanges([...ranges, prefixRange(RANGES_KEY)]);
    this.#deadline = performance.now() + (patience.timeoutMs || Infinity);
  }

  async run(): Promise<Timestamp> {
    const { feed, members, time } = this.parts;
    for (;;) {
      await this.#awaitClaims();
      await this.#wait(time.whenSynced());
      const { map } = feed;
      const heading = {
        id: randomUUID(),
        owner: this.server.id,
        age: this.#age,
        lower: time.past(),
      };
      const proposal = new Proposal(this.parts.store, this.#sharesBy(map), heading);
      let end = () => {};
      feed.underWay.set(proposal.id, new Promise((resolve) => (end = resolve)));
      const finish = () => {
        feed.underWay.delete(proposal.id);
        end();
      };
      let outcome: Timestamp | Pending | undefined;
      try {
        await this.#wait(proposal.prepare()).catch(retryIfCutOff);
        outcome = await this.#contend(proposal, map);
        // Asked after the prepare, so whoever takes this server for gone will find its records.
        if (!(await this.#wait(members.isStill(this.server.id)))) throw leaseLost();
      } catch (error) {
        // It will never be decided, so the client need not wait for a group that is away.
        void proposal.withdraw().finally(finish);
        throw error;
      }
      if (typeof outcome === 'number') return this.#conclude(proposal, outcome, finish);
      await this.#wait(proposal.withdraw().finally(finish));
      if (outcome) await this.#wait(feed.outwait(outcome));
    }
  }

  #wait<T>(work: Promise<T>): Promise<T> {
    return waitFor(this.txn, work);
  }

  get #age(): number {
    return this.txn.ownLocker().age;
  }

  #sharesBy(map: RangeMap): Share[] {
    const { feed, waits } = this.parts;
    const { discards } = this.#footprint;
    const byGroup = new Map<number, PendingWrite[]>();
    for (const group of feed.groupsOf(waits ? discards : [...discards, ...this.#reads]))
      byGroup.set(group, []);
    for (const write of this.#writes) {
      const group = map.groupOf(write[0]);
      if (!byGroup.get(group)?.push(write)) byGroup.set(group, [write]);
    }
    const reads = waits ? undefined : coarsenRanges(this.#reads, MAX_LISTED);
    return [...byGroup].map(([group, writes]) => {
      const keys = writes.map(([key]) => key);
      return { group, writes, reads, footprint: footprintOf(keys, discards) };
    });
  }

  /**
   * Gives a timestamp at which it can commit, or else the commit that it must give way to, or nothing
   * if it must only start again. It waits for none that is older while it is prepared.
   */
  async #contend(proposal: Proposal, map: RangeMap): Promise<Timestamp | Pending | undefined> {
    const { feed, time, waits, lastReaderOf } = this.parts;
    // What it read may have been written in another group, before a move.
    const read = map.since > this.txn.origin ? feed.everyGroup : feed.groupsOf(this.#reads);
    const groups = [...new Set([...read, ...proposal.participants.map(({ group }) => group)])];
    const isInTheWay = ({ id, footprint, reads = [] }: Pending) =>
      id !== proposal.id &&
      (writesWithin(footprint, this.#reads) || writesWithin(this.#footprint, reads));
    const isOlder = ({ age, id }: Pending) =>
      age < this.#age || (age === this.#age && id < proposal.id);
    for (;;) {
      const least = Math.max(this.txn.snapshot, lastReaderOf(this.#footprint));
      const timestamp = await this.#wait(time.commitTimestamp(this.server.number, least));
      if (waits) await this.#wait(time.awaitPast(timestamp));
      await this.#wait(feed.poll(groups));
      this.#check();
      if (feed.map !== map || this.#stoppingClaim()) return undefined;
      const rivals = feed.pendingIn(groups).filter(isInTheWay);
      if (rivals.some(isOlder)) return rivals.find(isOlder);
      if (rivals[0]) await this.#wait(feed.outwait(rivals[0]));
      else if (timestamp > lastReaderOf(this.#footprint)) return timestamp;
    }
  }

  /** The client is answered once it is decided. Readers of the other groups wait for the rest. */
  async #conclude(proposal: Proposal, timestamp: Timestamp, finish: () => void) {
    try {
      if (!(await this.#decide(proposal, timestamp))) {
        await proposal.withdraw();
        throw conflict('Its commit was cut off before it was decided.');
      }
    } catch (error) {
      finish();
      throw error;
    }
    for (const share of proposal.participants)
      this.parts.feed.hear(share.group, timestamp, () => share);
    void proposal
      .spread(timestamp)
      .finally(finish)
      .then(() => proposal.forget())
      .catch(() => undefined);
    return timestamp;
  }

  async #decide(proposal: Proposal, timestamp: Timestamp): Promise<boolean> {
    const { members } = this.parts;
    const overwritten = this.#writes.flatMap(([key, value]) =>
      value && this.txn.reads.foundAbsent(key) ? [] : key,
    );
    const notes = [...collectionNotes(timestamp, overwritten, this.#footprint.discards)];
    try {
      return await proposal.decide(timestamp, notes);
    } catch (error) {
      if (!isCutOff(error)) throw error;
      // The record that tells is kept only for a server that has its lease.
      const wasDecided = await proposal.wasDecided(timestamp).catch(() => undefined);
      if (wasDecided) return true;
      if (wasDecided === false && (await members.isStill(this.server.id).catch(() => false)))
        return false;
      throw error;
    }
  }

  #check(): void {
    this.patience.signal?.throwIfAborted();
    this.parts.check(this.txn);
    this.parts.recent.validate(this.txn);
  }

  /** A fence stops all that have read its key, and a reservation the younger writers of its keys. */
  #stoppingClaim(): PublishedClaim | undefined {
    const { locks, feed } = this.parts;
    return locks
      .othersAmong(feed.claims, this.txn.locker)
      .find(
        ({ claim, age }) =>
          claim.fences(this.txn) || (age < this.#age && claim.isWrittenBy(this.#footprint)),
      );
  }

  async #awaitClaims(): Promise<void> {
    const { feed } = this.parts;
    for (let pause = 1; ; pause = Math.min(2 * pause, MAX_PAUSE_MS)) {
      this.#check();
      const stopping = this.#stoppingClaim();
      if (!stopping) return;
      const hasFence = this.txn.ownLocker().held.fenced.ranges.length > 0;
      if (hasFence && stopping.age <= this.#age && stopping.claim.fences(this.txn))
        throw conflict('It was in a deadlock with an older transaction.');
      if (performance.now() > this.#deadline)
        throw sqlError('lockNotAvailable', 'canceling statement due to lock timeout');
      await sleep(pause);
      await this.#wait(feed.poll(feed.groupsOf(this.#reads)));
    }
  }
}

function isCutOff(error: unknown): boolean {
  return error instanceof SqlError && error.is('transactionResolutionUnknown');
}

/** Whatever became of a prepare, the transaction has not committed. */
function retryIfCutOff(error: unknown): never {
  throw isCutOff(error)
    ? conflict('The connection to a store was lost before it committed.')
    : error;
}
