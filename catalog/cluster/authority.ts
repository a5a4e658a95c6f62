/**
 * The authority of one server among several. What it needs the others to leave alone goes out with
 * each renewal of its lease: its oldest snapshot, and the versions of the schema that it is using.
 */
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { type SqlError, sqlError } from '../errors.ts';
import { VERSIONS_PREFIX } from '../keyspace.ts';
import { type Key, type KeyRange, type KeyValueReader, prefixRange } from '../store/key-value.ts';
import type { Authority } from '../txn/authority.ts';
import { BufferedTransaction } from '../txn/buffered-transaction.ts';
import { rangesAround } from '../txn/ranges.ts';
import { Retention } from '../txn/retention.ts';
import { SpanTable } from '../txn/spans.ts';
import type { Period, Timestamp } from '../txn/transaction.ts';
import { Transactions } from '../txn/transactions.ts';
import { HORIZON_KEY, recordedTimestamp, SUFFIX_BYTES } from '../txn/version-keys.ts';
import { MAX_WRITE_BYTES, type WriteLimits } from '../txn/write-set.ts';
import { ClusterArbiter } from './arbiter.ts';
import { SharedLocks } from './claims.ts';
import { collectGroups } from './collection.ts';
import { SharedCounters } from './counters.ts';
import { LeasedDuties } from './duties.ts';
import { Feed } from './feed.ts';
import { HOME } from './groups.ts';
import type { IntervalClock } from './interval-clock.ts';
import type { Members } from './members.ts';
import { Moves } from './moves.ts';
import type { ClusterNode } from './node.ts';
import { Router } from './router.ts';
import { ClusterTime } from './time.ts';
import { guarded, waitFor } from './waits.ts';

const TOPIC = 'transactions';
const FOLLOW_MS = 100;
/** For this long after a change of schema, a server tells at once when it has moved on. */
const HURRY_MICROS = 5_000_000;
const MAX_LISTED_VERSIONS = 256;
/** Ages stay far below the seniority of a fence, and still tell a millisecond's transactions apart. */
const AGES_PER_MS = 64;

export interface ClusterOptions {
  readonly retentionMs: number;
  readonly maxClockErrorMs: number;
  /** Whether a commit waits until its timestamp is past. */
  readonly waits: boolean;
  readonly onFault: (what: string, error: unknown) => void;
}

interface Note {
  readonly asOf: Timestamp;
  readonly oldest: Timestamp;
  /** It has given up reading anything older. */
  readonly horizon: Timestamp;
  /** It has heard of every commit up to here. */
  readonly heard: Timestamp;
  /** Its schema lease: they hold the keys of the versions that its open transactions rely on. */
  readonly versions: readonly KeyRange[];
}

/** For a server that has only just joined. */
const NO_NOTE: Note = { asOf: 0, oldest: 0, horizon: 0, heard: 0, versions: [] };

export class ClusterAuthority implements Authority {
  readonly transactions: Transactions;
  readonly store: KeyValueReader;
  readonly spans = SpanTable.empty();
  readonly limits: WriteLimits;
  readonly retention: Retention;
  readonly counters: SharedCounters;
  readonly duties: LeasedDuties;
  readonly locks: SharedLocks;
  readonly placement: Moves;
  readonly causality: ClusterTime;
  readonly confirm: ClusterArbiter['confirm'];
  readonly #members: Members;
  readonly #router: Router;
  readonly #feed: Feed;
  readonly #arbiter: ClusterArbiter;
  readonly #stopping = new AbortController();
  readonly #stop = new AbortController();
  #following: Promise<void>[] = [];
  #age = 0;
  /** Until then, a schema change here is waiting to hear from the others. */
  #eagerUntil = 0;

  private constructor(node: ClusterNode, clock: IntervalClock, options: ClusterOptions) {
    const { groups, members, cluster } = node;
    const maxLead = 4 * options.maxClockErrorMs * 1000;
    const time = (this.causality = new ClusterTime(clock, maxLead, this.#stopping.signal));
    const store = (group: number) => router.group(group);
    const feed = (this.#feed = new Feed({
      ...{ groups, store, members, time, spread: cluster.spread },
      onCommit: (timestamp, touch) => arbiter.noteCommit(timestamp, touch),
    }));
    const maps = { current: () => feed.map, reload: () => feed.poll([HOME]) };
    const router: Router = (this.#router = new Router(groups, maps));
    this.store = guarded(router, (ranges, work) => feed.settle(ranges).then(work));
    const locks = (this.locks = new SharedLocks(store(HOME), members));
    const retention = (this.retention = new Retention(options.retentionMs * 1000, 0));
    const { waits } = options;
    const parts = { store, router, members, time, feed, locks, retention, waits };
    const arbiter: ClusterArbiter = (this.#arbiter = new ClusterArbiter(parts));
    this.#members = members;
    this.confirm = arbiter.confirm;
    this.counters = new SharedCounters(store(HOME));
    this.duties = new LeasedDuties(store(HOME), members);
    this.limits = {
      maxKeyBytes: router.maxKeyBytes - SUFFIX_BYTES,
      maxWriteBytes: MAX_WRITE_BYTES,
      spillBytes: Infinity,
      regionOf: () => undefined,
    };
    this.placement = new Moves({
      ...{ router, feed, members, duties: this.duties },
      transactions: () => this.transactions,
      writtenSince: (snapshot) => arbiter.writtenSince(snapshot),
    });
    this.transactions = new Transactions(this);
  }

  static async open(node: ClusterNode, clock: IntervalClock, options: ClusterOptions) {
    await clock.whenSynced();
    const authority = new ClusterAuthority(node, clock, options);
    await authority.#start(node, options.onFault);
    return authority;
  }

  nextAge(): number {
    return (this.#age = Math.max(this.#age + 1, Date.now() * AGES_PER_MS));
  }

  start(age: number): BufferedTransaction {
    const arbiter = this.#arbiter;
    const { causality: time, spans, limits } = this;
    const isBlind = !time.isSynced;
    const store = guarded(this.#router, async (ranges, work) => {
      const result = await waitFor(txn, arbiter.settle(txn, ranges).then(work));
      await arbiter.confirm(txn);
      return result;
    });
    const txn: BufferedTransaction = new BufferedTransaction(
      time.snapshot(),
      age,
      store,
      spans,
      limits,
      arbiter,
    );
    arbiter.enroll(txn, isBlind);
    arbiter.active.add(txn);
    return txn;
  }

  /** A retry gains nothing by waiting here, since its reads wait for what is in their way. */
  async settled(): Promise<void> {}

  now(): Timestamp {
    return this.causality.snapshot();
  }

  seal(reader: BufferedTransaction): Promise<void> {
    this.#arbiter.enroll(reader);
    return this.#arbiter.admit(reader);
  }

  async refresh(): Promise<void> {
    await this.#arbiter.settled();
  }

  /** Resolves once workers, which read the groups themselves, would find all that was admitted. */
  share(ranges?: readonly KeyRange[]): Promise<void> {
    return this.#feed.settle(ranges);
  }

  /** For a server that is about to stop: nothing waits long for the clock any more. */
  losePatience(): void {
    this.#stopping.abort(sqlError('adminShutdown', 'the server is shutting down'));
  }

  horizon(): Timestamp {
    return this.#least('horizon');
  }

  oldestSnapshot(): Timestamp {
    return this.#least('oldest');
  }

  openSnapshots(): Period[] {
    const others = this.#notes(false).map(({ oldest }) => ({ first: oldest, last: Infinity }));
    const unseen = { first: this.#noteOf(this.#members.self).asOf, last: Infinity };
    return [...[...this.#arbiter.active].flatMap((txn) => txn.periods()), ...others, unseen];
  }

  isAssumed(key: Key): boolean {
    const { active, lastSchemaChange } = this.#arbiter;
    const ranges = [prefixRange(key)];
    const mayUse = ({ asOf, versions }: Note) =>
      asOf < lastSchemaChange || versions.some(({ start, end }) => start <= key && key < end);
    this.#eagerUntil = performance.now() + 2 * FOLLOW_MS;
    const isUsedHere = [...active].some(({ assumptions }) => assumptions.hasKeyIn(ranges));
    return isUsedHere || this.#notes(false).some(mayUse);
  }

  /** The caller has the collector's duty. */
  async *collect(oldestPin: () => Promise<Timestamp>): AsyncGenerator<void> {
    const unpinned = this.horizon();
    const heard = Math.min(this.#least('heard'), this.oldestSnapshot());
    await this.refresh();
    const horizon = Math.min(unpinned, await oldestPin());
    await this.placement.tidy();
    yield* collectGroups(this.#router, this.spans, { horizon, heard });
  }

  async close(reason: SqlError): Promise<void> {
    this.#arbiter.refusal = reason;
    this.locks.releaseAll(reason);
    this.#stop.abort();
    await Promise.all([this.#feed.close(), ...this.#following]);
  }

  async #start({ control }: ClusterNode, onFault: ClusterOptions['onFault']): Promise<void> {
    const members = this.#members;
    const [collected] = await control.get([HORIZON_KEY]);
    this.retention.giveUpBefore(recordedTimestamp(collected));
    let id: string | undefined;
    const noteJoining = () => {
      if (id === members.self.id) return;
      id = members.self.id;
      // A collector that had not heard of this server went no further than its own horizon.
      this.retention.giveUpBefore(Math.max(...this.#notes().map(({ horizon }) => horizon)));
      this.duties.noteRejoining();
      this.#arbiter.noteRejoining();
    };
    noteJoining();
    members.onChange(noteJoining);
    members.announce(TOPIC, () => this.#note());
    await Promise.all([members.renew(), this.#feed.poll(this.#feed.everyGroup)]);
    const feed = this.#feed;
    setMaxListeners(0, this.#stop.signal);
    // Each goes at its own pace, so that a group which is away holds up nothing else.
    const chores = [
      ...feed.everyGroup.map((group) => () => feed.poll([group])),
      () => feed.tidy(),
      () => this.#keepHouse(),
    ];
    this.#following = chores.map((chore) => this.#repeat(chore, onFault));
  }

  #note(): Note {
    const arbiter = this.#arbiter;
    const [asOf, oldest] = [this.causality.past(), arbiter.oldestSnapshot()];
    const horizon = this.retention.horizon(asOf, oldest);
    this.retention.giveUpBefore(horizon);
    const keys = [...arbiter.active].flatMap(({ assumptions }) =>
      assumptions.asRanges().flatMap(({ start }) => (start[0] === VERSIONS_PREFIX ? start : [])),
    );
    const versions = rangesAround([...new Set(keys)].sort(), MAX_LISTED_VERSIONS);
    return { asOf, oldest, horizon, heard: this.#feed.cursor, versions };
  }

  #noteOf({ notes }: Members['self']): Note {
    return (notes[TOPIC] as Note | undefined) ?? NO_NOTE;
  }

  #notes(withOwn = true): Note[] {
    const { all, self } = this.#members;
    return all
      .filter(({ role, id }) => role === 'server' && (withOwn || id !== self.id))
      .map((member) => this.#noteOf(member));
  }

  /** Our own note was written before the others were read, and so stands for any that joined since. */
  #least(part: 'horizon' | 'oldest' | 'heard'): Timestamp {
    const notes = this.#notes();
    return notes.length > 0 ? Math.min(...notes.map((note) => note[part])) : 0;
  }

  /** Hurries a schema change on, and removes the duties and claims that nobody stands behind. */
  async #keepHouse(): Promise<void> {
    const [arbiter, members] = [this.#arbiter, this.#members];
    arbiter.forgetOldCommits();
    const { asOf, oldest } = this.#noteOf(members.self);
    const changed = arbiter.lastSchemaChange;
    const isAwaited = oldest <= changed && asOf < changed + HURRY_MICROS;
    if (isAwaited || performance.now() < this.#eagerUntil) await members.renew();
    this.duties.tidy();
    await this.locks.tidy(this.#feed.claims);
  }

  async #repeat(chore: () => Promise<void>, onFault: ClusterOptions['onFault']): Promise<void> {
    const { signal } = this.#stop;
    let isFailing = false;
    while (await sleep(FOLLOW_MS, true, { signal }).catch(() => false)) {
      try {
        await chore();
        isFailing = false;
      } catch (error) {
        if (!isFailing && !signal.aborted) onFault('following the groups failed', error);
        isFailing = true;
      }
    }
  }
}
