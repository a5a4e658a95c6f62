/**
 * What one server knows of the cluster's commits, from polling the groups. A poll that starts once a
 * time is past finds each commit up to that time, as applied or as prepared. When those that are
 * prepared have been settled, that is a safe time (Spanner §4.1.3). A reader waits only for those
 * that write what it reads (§4.2.4).
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { deserialize } from '../serial.ts';
import { type Entry, type KeyRange, type KeyValueStore, prefixRange } from '../store/key-value.ts';
import { rangesAround, rangesMeet } from '../txn/ranges.ts';
import type { Timestamp } from '../txn/transaction.ts';
import { decodeTimestamp } from '../txn/version-keys.ts';
import { HOME } from './groups.ts';
import { CLAIMS_PREFIX, COMMITS_PREFIX, PREPARED_PREFIX } from './keys.ts';
import type { Members } from './members.ts';
import { LATEST_MAP, RangeMap } from './range-map.ts';
import { aroundVersions, commitKey, type Prepared, type Touch } from './records.ts';
import { Rounds } from './rounds.ts';
import type { ClusterTime } from './time.ts';
import { resolve } from './two-phase.ts';

/** Most commits are over well within this, so before it nobody else tries to settle one. */
const RESOLVE_AFTER_MS = 250;
const MAX_PAUSE_MS = 50;

const ALL_PREPARED = { ...prefixRange(PREPARED_PREFIX), limit: Infinity };
const ALL_CLAIMS = { ...prefixRange(CLAIMS_PREFIX), limit: Infinity };
const COMMITS_END = prefixRange(COMMITS_PREFIX).end;

export interface Pending extends Prepared {
  readonly group: number;
  /** They hold every version that it will write. */
  readonly stored: readonly KeyRange[];
  readonly seenAt: number;
}

interface Following {
  readonly rounds: Rounds;
  /** Every commit up to here has been heard of, or is pending. */
  known: Timestamp;
  /** Every commit up to here has been heard of. */
  cursor: Timestamp;
  /** Those above the cursor that have been. */
  readonly heard: Set<Timestamp>;
  pending: ReadonlyMap<string, Pending>;
}

interface Parts {
  readonly groups: readonly KeyValueStore[];
  readonly store: (group: number) => KeyValueStore;
  readonly spread: number;
  readonly members: Members;
  readonly time: ClusterTime;
  /** Called once for each group that a commit touches. */
  readonly onCommit: (timestamp: Timestamp, touch: Touch) => void;
}

function pendingOf(group: number, value: Uint8Array): Pending {
  const prepared = deserialize<Prepared>(value);
  const { keys, blurred = [] } = prepared.footprint;
  const stored = aroundVersions([...rangesAround(keys), ...blurred]);
  return { ...prepared, group, stored, seenAt: performance.now() };
}

function isLingering({ seenAt }: Pending): boolean {
  return performance.now() - seenAt >= RESOLVE_AFTER_MS;
}

export class Feed {
  map: RangeMap;
  /** The home group's records of claims. */
  claims: readonly Entry[] = [];
  /** This server's commits that are under way, by id. Each settles when it has done what it can. */
  readonly underWay = new Map<string, Promise<void>>();
  /** The latest snapshot that has been admitted. */
  #admitted: Timestamp = 0;
  readonly #groups: readonly Following[];
  readonly #watches = new WeakMap<Pending, Promise<void>>();

  /** No transaction of this server's may have begun. */
  constructor(private readonly parts: Parts) {
    const cursor = parts.time.past();
    this.map = new RangeMap(parts.spread);
    this.#groups = parts.groups.map((_, group) => {
      const rounds = new Rounds(() => this.#poll(group));
      return { rounds, known: 0, cursor, heard: new Set(), pending: new Map() };
    });
  }

  get everyGroup(): number[] {
    return [...this.#groups.keys()];
  }

  /** The records of commits up to here are no longer needed. */
  get cursor(): Timestamp {
    return Math.min(...this.#groups.map(({ cursor }) => cursor));
  }

  groupsOf(ranges: readonly KeyRange[]): number[] {
    return this.map.groupsOf(ranges, this.#groups.length);
  }

  pendingIn(groups: readonly number[]): Pending[] {
    return groups.flatMap((group) => [...this.#following(group).pending.values()]);
  }

  async poll(groups: readonly number[]): Promise<void> {
    await Promise.all(groups.map(async (group) => this.#following(group).rounds.next()));
  }

  /** From here on `settle` makes reading safe at this snapshot too. */
  async admit(snapshot: Timestamp): Promise<void> {
    await this.parts.time.awaitPast(snapshot);
    await this.#reach(HOME, snapshot);
    this.#admitted = Math.max(this.#admitted, snapshot);
  }

  /** Waits until the ranges, or all keys, have every version of an admitted snapshot, or of all. */
  async settle(ranges?: readonly KeyRange[], time = this.#admitted): Promise<void> {
    const groups = ranges ? this.groupsOf(ranges) : this.everyGroup;
    await Promise.all(groups.map((group) => this.#reach(group, time)));
    const isInTheWay = ({ lower, stored }: Pending) =>
      lower < time && (ranges?.some((range) => rangesMeet(stored, range)) ?? true);
    for (const pending of this.pendingIn(groups).filter(isInTheWay)) await this.outwait(pending);
  }

  /** Resolves once it is over, and has been heard of if it committed. */
  outwait(pending: Pending): Promise<void> {
    let watch = this.#watches.get(pending);
    if (!watch) {
      watch = this.#watch(pending).finally(() => this.#watches.delete(pending));
      this.#watches.set(pending, watch);
    }
    return watch;
  }

  /** For a commit that this server has applied in the group, or has found there. */
  hear(group: number, timestamp: Timestamp, touch: () => Touch): void {
    const { heard, cursor } = this.#following(group);
    if (timestamp <= cursor || heard.has(timestamp)) return;
    heard.add(timestamp);
    this.parts.onCommit(timestamp, touch());
  }

  /** Settles what has been left prepared, so that no reader need. */
  async tidy(): Promise<void> {
    await Promise.all(this.pendingIn(this.everyGroup).map((each) => this.#tryToResolve(each)));
  }

  async close(): Promise<void> {
    await Promise.all(this.underWay.values());
  }

  #following(group: number): Following {
    this.parts.store(group);
    return this.#groups[group]!;
  }

  /** The poll that is under way may do, and else the next will. */
  async #reach(group: number, time: Timestamp): Promise<void> {
    const following = this.#following(group);
    if (following.known < time) await following.rounds.running;
    while (following.known < time) await following.rounds.next();
  }

  async #watch(pending: Pending): Promise<void> {
    const following = this.#following(pending.group);
    const isOver = () => !following.pending.has(pending.id);
    await this.underWay.get(pending.id);
    for (let pause = 0; !isOver(); pause = Math.min(2 * pause + 1, MAX_PAUSE_MS)) {
      if (pause > 0) await sleep(pause);
      await following.rounds.next();
      if (!isOver()) await this.#tryToResolve(pending);
    }
  }

  async #tryToResolve(pending: Pending): Promise<void> {
    const { members, store } = this.parts;
    if (this.underWay.has(pending.id) || !isLingering(pending)) return;
    const isAbandoned = pending.owner === members.self.id || (await members.isGone(pending.owner));
    await resolve(store, pending.group, pending, isAbandoned);
  }

  /** A commit may stay prepared for long, and all since is read again only once it is over. */
  async #poll(group: number): Promise<void> {
    const following = this.#following(group);
    const store = this.parts.store(group);
    const past = this.parts.time.past();
    const { cursor, known } = following;
    const earlier = [...following.pending.values()];
    const fresh = earlier.filter((each) => !isLingering(each));
    const from = Math.max(cursor, Math.min(known, ...fresh.map(({ lower }) => lower)));
    const since = { start: commitKey(from + 1), end: COMMITS_END, limit: Infinity };
    const requests = [ALL_PREPARED, since, ...(group === HOME ? [ALL_CLAIMS, LATEST_MAP] : [])];
    const [prepared = [], commits = [], claims, map] = await store.scan(requests);
    const found = prepared.map(
      ({ key, value }) =>
        following.pending.get(key.slice(PREPARED_PREFIX.length)) ?? pendingOf(group, value),
    );
    const pending = new Map(found.map((each) => [each.id, each]));
    const over = earlier.filter(({ id }) => !pending.has(id));
    const missed = Math.max(cursor, Math.min(from, ...over.map(({ lower }) => lower)));
    const older = { start: commitKey(missed + 1), end: since.start, limit: Infinity };
    const [late = []] = missed < from ? await store.scan([older]) : [];
    if (claims && map) [this.claims, this.map] = [claims, this.map.updated(map)];
    for (const { key, value } of late.concat(commits))
      this.hear(group, decodeTimestamp(key, COMMITS_PREFIX.length), () => deserialize(value));
    // A commit that is prepared late still gets a timestamp above all that was past before.
    const lowest = Math.min(past, ...found.map(({ lower }) => lower));
    following.cursor = known === 0 ? lowest : Math.max(cursor, lowest);
    [following.pending, following.known] = [pending, past];
    if (following.cursor === cursor) return;
    for (const time of following.heard) if (time <= following.cursor) following.heard.delete(time);
  }
}
