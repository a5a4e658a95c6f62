/** Decides between one server's open transactions and the rest of the cluster's. */
import { type SqlError, sqlError } from '../errors.ts';
import { CATALOG_TOKEN_KEY } from '../keyspace.ts';
import {
  type Key,
  type KeyRange,
  type KeyValueReader,
  type KeyValueStore,
  prefixRange,
} from '../store/key-value.ts';
import type { BufferedTransaction, TransactionOwner } from '../txn/buffered-transaction.ts';
import { conflict, RecentCommits } from '../txn/conflicts.ts';
import type { Claim, Locker } from '../txn/locks.ts';
import { rangesAround } from '../txn/ranges.ts';
import { writesWithin } from '../txn/read-set.ts';
import type { Retention } from '../txn/retention.ts';
import type { Patience, Timestamp } from '../txn/transaction.ts';
import { readKeys } from '../txn/versions.ts';
import type { Footprint, WriteSet } from '../txn/write-set.ts';
import type { SharedLocks } from './claims.ts';
import { ClusterCommit, leaseLost } from './commit.ts';
import type { Feed } from './feed.ts';
import { KeyCache } from './key-cache.ts';
import type { Member, Members } from './members.ts';
import type { Touch } from './records.ts';
import type { ClusterTime } from './time.ts';
import { waitFor } from './waits.ts';

const FINISHED = Promise.resolve();

/** A read of more keys is a load's, which will not ask for them again. */
const MAX_CACHED_AT_ONCE = 32;

interface Parts {
  readonly store: (group: number) => KeyValueStore;
  readonly router: KeyValueReader;
  readonly members: Members;
  readonly time: ClusterTime;
  readonly feed: Feed;
  readonly locks: SharedLocks;
  readonly retention: Retention;
  readonly waits: boolean;
}

interface Standing {
  /** This server, as it was when the transaction began. */
  readonly server: Member;
  /** Its snapshot is only a guess, since the clock had no reading. */
  readonly isBlind: boolean;
  admission?: Promise<void>;
  /** Its commit's, once it has one. */
  timestamp?: Timestamp;
}

function neverSpills(): never {
  throw sqlError('internalError', 'a transaction in a cluster does not spill');
}

export class ClusterArbiter implements TransactionOwner {
  /** In order of first snapshot. */
  readonly active = new Set<BufferedTransaction>();
  /** Once set, it fails every commit. */
  refusal: SqlError | undefined;
  lastSchemaChange: Timestamp = 0;
  readonly startSpill = neverSpills;
  readonly lockToSpill = neverSpills;
  readonly #standings = new WeakMap<BufferedTransaction, Standing>();
  readonly #recent = new RecentCommits();
  /** The commits that did not wait, while they may not be past. */
  #readers: { readonly timestamp: Timestamp; readonly reads: readonly KeyRange[] }[] = [];
  /** What was past when each commit that is under way began. */
  readonly #committing = new Map<BufferedTransaction, Timestamp>();
  readonly #cache = new KeyCache(this.#recent);
  /** The map by which the cache was filled. */
  #mapSince: Timestamp = 0;
  /** This server, as of `noteRejoining`. Until that, what it remembers is from an earlier lease. */
  #server: Member;

  constructor(private readonly parts: Parts) {
    this.#server = parts.members.self;
  }

  /** For every transaction, those of the past too, as it begins. */
  enroll(txn: BufferedTransaction, isBlind = false): void {
    this.#standings.set(txn, { server: this.#server, isBlind });
  }

  /** Awaited before the transaction's first read. */
  admit(txn: BufferedTransaction): Promise<void> {
    const standing = this.#standings.get(txn)!;
    const { time, feed } = this.parts;
    const startAgain = async () => {
      await time.whenSynced();
      throw conflict('It began while this server had no bound on its clock.');
    };
    return (standing.admission ??= standing.isBlind ? startAgain() : feed.admit(txn.snapshot));
  }

  /** Versions that it read may have been collected, unless the server has kept its lease. */
  readonly confirm = async (txn: BufferedTransaction): Promise<void> => {
    const { members } = this.parts;
    const { id } = this.#standings.get(txn)!.server;
    if (!members.isSurely(id) && !(await waitFor(txn, members.isStill(id)))) throw leaseLost();
  };

  oldestSnapshot(): Timestamp {
    const [oldest] = this.active;
    return Math.min(oldest?.origin ?? Infinity, this.parts.time.past());
  }

  noteCommit(timestamp: Timestamp, { footprint, reads }: Touch): void {
    this.parts.time.noteCommit(timestamp);
    this.#recent.add({ timestamp, footprint, finished: FINISHED });
    this.#cache.forget(footprint);
    if (reads) this.#readers.push({ timestamp, reads });
    if (writesWithin(footprint, [prefixRange(CATALOG_TOKEN_KEY)]))
      this.lastSchemaChange = Math.max(this.lastSchemaChange, timestamp);
  }

  /** Since a snapshot that is still open. Each range ends just after a key. */
  writtenSince(snapshot: Timestamp): KeyRange[] {
    const ranges: KeyRange[][] = [];
    this.#recent.latest(snapshot, ({ keys, blurred = [] }) => {
      ranges.push([...rangesAround(keys, Infinity), ...blurred]);
      return false;
    });
    return ranges.flat();
  }

  forgetOldCommits(): void {
    this.#recent.forgetUpTo(this.oldestSnapshot());
    const needed = Math.min(this.parts.time.past(), ...this.#committing.values());
    this.#readers = this.#readers.filter(({ timestamp }) => timestamp > needed);
  }

  /** It may have missed commits meanwhile, and what its transactions read may be gone. */
  noteRejoining(): void {
    this.#server = this.parts.members.self;
    this.#cache.clear();
    for (const txn of this.active) {
      if (this.#isOfPresentLease(txn)) continue;
      this.parts.locks.release(txn.ownLocker(), (txn.ownLocker().wound = leaseLost()));
    }
  }

  async commit(txn: BufferedTransaction, writes: WriteSet, patience: Patience): Promise<Timestamp> {
    const { locks, time } = this.parts;
    const standing = this.#standings.get(txn)!;
    const footprint = txn.footprint()!;
    await waitFor(txn, this.admit(txn));
    const isStoppedBy = (held: Claim) => held.isWrittenBy(footprint) || held.fences(txn);
    await locks.pass(txn.ownLocker(), isStoppedBy, () => {}, patience);
    const parts = {
      ...this.parts,
      recent: this.#recent,
      lastReaderOf: (written: Footprint) => this.#lastReaderOf(written),
      check: ({ locker }: BufferedTransaction) => {
        const refusal = this.refusal ?? locker?.wound;
        if (refusal) throw refusal;
      },
    };
    this.#committing.set(txn, time.past());
    const commit = new ClusterCommit(parts, txn, writes, standing.server, patience);
    return (standing.timestamp = await commit.run().finally(() => this.#committing.delete(txn)));
  }

  /** Another server may still write there, so the ranges count as read. */
  async lock(txn: BufferedTransaction, claim: Claim, patience: Patience): Promise<void> {
    const { locks, feed } = this.parts;
    const ranges = [...claim.shared.ranges, ...claim.exclusive.ranges];
    await waitFor(txn, this.admit(txn));
    await locks.acquire(txn.ownLocker(), claim, patience);
    await waitFor(txn, feed.settle(ranges, txn.snapshot));
    if (this.#recent.latest(txn.snapshot, (writes) => claim.isWrittenBy(writes))) {
      const snapshot = await waitFor(txn, this.settled());
      this.#recent.validate(txn, txn.glimpses);
      txn.snapshot = snapshot;
    }
    txn.reads.addRanges(ranges);
  }

  pause(locker: Locker): void {
    this.parts.locks.pause(locker);
  }

  /** A commit that does not see the fence was prepared before it, and so is found by the poll. */
  async fence(txn: BufferedTransaction, key: Key): Promise<void> {
    await waitFor(txn, this.parts.locks.fence(txn.ownLocker(), prefixRange(key)));
    await waitFor(txn, this.settled());
  }

  /** After a move, a key's last commit may lie unheard of in a group that is no longer asked. */
  async read(txn: BufferedTransaction, keys: readonly Key[]): Promise<(Uint8Array | undefined)[]> {
    const { feed, router } = this.parts;
    const { snapshot } = txn;
    await waitFor(txn, this.settle(txn, rangesAround(keys, Infinity)));
    const { since } = feed.map;
    if (since !== this.#mapSince) this.#cache.clear();
    this.#mapSince = since;
    const known = keys.map((key) => this.#cache.get(key, snapshot));
    const unknown = keys.filter((_, place) => !known[place]);
    const found = await waitFor(txn, readKeys(router, unknown, { snapshot, spans: [] }));
    await this.confirm(txn);
    if (keys.length <= MAX_CACHED_AT_ONCE && this.active.has(txn) && snapshot >= feed.map.since)
      unknown.forEach((key, place) => this.#cache.offer(key, found[place], snapshot));
    let next = 0;
    return known.map((each) => (each ? each.value : found[next++]));
  }

  async peek(txn: BufferedTransaction, key: Key): Promise<Uint8Array | undefined> {
    return (await this.read(txn, [key]))[0];
  }

  /** Waits until the ranges have every version of the transaction's snapshot. */
  async settle(txn: BufferedTransaction, ranges: readonly KeyRange[]): Promise<void> {
    await this.admit(txn);
    await this.parts.feed.settle(ranges, txn.snapshot);
  }

  hold(txn: BufferedTransaction, timestamp: Timestamp): boolean {
    return this.parts.retention.hold(txn, timestamp);
  }

  /** One that has committed counts as open until its timestamp is past. */
  release(txn: BufferedTransaction): void {
    const { locks, retention, time } = this.parts;
    if (txn.locker) locks.release(txn.locker);
    retention.release(txn);
    const { timestamp = 0 } = this.#standings.get(txn)!;
    const forget = () => void this.active.delete(txn);
    if (timestamp <= time.past()) forget();
    else time.awaitPast(timestamp).then(forget, forget);
  }

  /** Gives a fresh snapshot, once every commit up to it has been applied and heard of. */
  async settled(): Promise<Timestamp> {
    const { time, feed } = this.parts;
    await time.whenSynced();
    const snapshot = time.snapshot();
    await feed.admit(snapshot);
    await feed.settle();
    return snapshot;
  }

  #isOfPresentLease(txn: BufferedTransaction): boolean {
    return this.#standings.get(txn)!.server.id === this.#server.id;
  }

  #lastReaderOf(writes: Footprint): Timestamp {
    const readers = this.#readers.filter(({ reads }) => writesWithin(writes, reads));
    return readers.reduce((last, { timestamp }) => Math.max(last, timestamp), 0);
  }
}
