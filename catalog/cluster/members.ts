/**
 * Who is in the cluster. Each process keeps a lease in the home group, and renews it on condition
 * that it is still there. Another that has watched it stand still for its term removes it. Only
 * lengths of time are measured, so no clocks need agree. A process that finds its lease gone joins
 * again under a new id, and nothing that it began under the old one counts.
 */
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { sqlError } from '../errors.ts';
import { deserialize, serialize } from '../serial.ts';
import { type Key, type KeyValueStore, prefixRange } from '../store/key-value.ts';
import { LEASES_PREFIX } from './keys.ts';
import { Rounds } from './rounds.ts';

/** A server's number is below this, and is the remainder of its commits' timestamps. */
export const MAX_SERVERS = 256;

const RENEWALS_PER_TERM = 5;
/** Others wait this much longer than the term, in case their clocks run fast. */
const TERM_MARGIN = 1.1;

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface Member {
  readonly id: string;
  /** No two members have the same. It may be given to another once this one is gone. */
  readonly number: number;
  readonly role: 'server' | 'worker';
  /** Where its peers reach it. */
  readonly address: Address;
  readonly termMs: number;
  readonly renewals: number;
  /** What it has to tell the others, by topic, as of its last renewal. */
  readonly notes: Readonly<Record<string, unknown>>;
}

export interface Candidate extends Pick<Member, 'role' | 'address' | 'termMs'> {
  /** The id of a member that is known to have ended, whose term need not be waited out. */
  readonly predecessor?: string;
  readonly onFault: (error: unknown) => void;
}

interface Lease {
  readonly member: Member;
  readonly stored: Uint8Array;
  /** When it was first seen like this. For our own, when it was sent. */
  readonly since: number;
}

const keyOf = (number: number): Key => LEASES_PREFIX + String(number).padStart(6, '0');

export class Members {
  /** As of the last look, this one included, by number. */
  all: readonly Member[] = [];
  /** When that look began, by `performance.now()`. Whoever it missed has joined since. */
  lookedAt = -Infinity;
  #own: Lease | undefined;
  /** Ids of this process's, whose leases may have outlived a write that was reported as failed. */
  readonly #former = new Set<string | undefined>();
  #seen = new Map<string, Lease>();
  readonly #topics = new Map<string, () => unknown>();
  readonly #listeners: (() => void)[] = [];
  readonly #rounds = new Rounds(() => this.#round());
  readonly #stop = new AbortController();
  #beating: Promise<void> | undefined;

  /** It should have the store to itself, so that no long write can hold a renewal back. */
  constructor(
    private readonly home: KeyValueStore,
    private readonly candidate: Candidate,
  ) {
    this.#former.add(candidate.predecessor);
  }

  async join(): Promise<void> {
    await this.renew();
    this.#beating = this.#beat();
  }

  /** This process, once it has joined. */
  get self(): Member {
    return this.#own!.member;
  }

  /** Has each renewal carry what `tell` then returns, as plain data. */
  announce(topic: string, tell: () => unknown): void {
    this.#topics.set(topic, tell);
  }

  /** Called after a look that finds that anyone has come or gone, this process included. */
  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  /** Renews the lease and looks at the others now, rather than at the next beat. */
  renew(): Promise<void> {
    return this.#rounds.next();
  }

  /** Whether this process is that member, and nobody can have removed it yet. */
  isSurely(id: string): boolean {
    const { member, since } = this.#own!;
    return member.id === id && performance.now() - since < member.termMs;
  }

  /** The same, but if the term has run out it asks the store. */
  async isStill(id: string): Promise<boolean> {
    while (!this.isSurely(id) && this.self.id === id) await this.renew();
    return this.self.id === id;
  }

  /** For one that has been a member: whether it has been removed, and so is fenced off for good. */
  async isGone(id: string): Promise<boolean> {
    if (this.#seen.has(id)) return false;
    await this.renew();
    return !this.#seen.has(id);
  }

  async leave(): Promise<void> {
    this.#stop.abort();
    await this.#beating;
    await this.#rounds.settled();
    if (this.#own) await this.#remove(this.#own).catch(() => undefined);
  }

  async #beat(): Promise<void> {
    const { termMs, onFault } = this.candidate;
    const { signal } = this.#stop;
    let isFailing = false;
    while (await sleep(termMs / RENEWALS_PER_TERM, true, { signal }).catch(() => false)) {
      try {
        await this.renew();
        isFailing = false;
      } catch (error) {
        if (!isFailing && !signal.aborted) onFault(error);
        isFailing = true;
      }
    }
  }

  async #round(): Promise<void> {
    if (this.#stop.signal.aborted) throw sqlError('adminShutdown', 'the server is shutting down');
    const before = this.all.map(({ id }) => id).join();
    // While this process was cut off the others may have been too, so their terms start afresh.
    const wasAway = !this.#own || !this.isSurely(this.self.id);
    if (!this.#own || !(await this.#extend(this.#own))) await this.#enter();
    await this.#look(wasAway);
    if (before !== this.all.map(({ id }) => id).join())
      for (const listener of this.#listeners) listener();
  }

  async #extend({ member, stored }: Lease): Promise<boolean> {
    const next = { ...member, renewals: member.renewals + 1 };
    if (await this.#put(next, stored)) return true;
    const [found] = await this.home.get([keyOf(member.number)]);
    const isOurs = found !== undefined && deserialize<Member>(found).id === member.id;
    return isOurs && this.#put({ ...next, renewals: next.renewals + 1 }, found);
  }

  async #enter(): Promise<void> {
    const { role, address, termMs } = this.candidate;
    for (;;) {
      await this.#look(true);
      let number = role === 'server' ? 0 : MAX_SERVERS;
      for (const other of this.all) if (other.number === number) number++;
      if (role === 'server' && number >= MAX_SERVERS)
        throw sqlError('programLimitExceeded', `a cluster can have ${MAX_SERVERS} servers`);
      const id = randomUUID();
      this.#former.add(id);
      if (await this.#put({ id, number, role, address, termMs, renewals: 0, notes: {} }, null))
        return void this.#former.delete(id);
    }
  }

  async #put(draft: Member, old: Uint8Array | null): Promise<boolean> {
    const notes = Object.fromEntries([...this.#topics].map(([topic, tell]) => [topic, tell()]));
    const member = { ...draft, notes };
    const [key, stored, since] = [keyOf(member.number), serialize(member), performance.now()];
    const isPut = await this.home.write({
      conditions: [{ key, value: old }],
      changes: [[key, stored]],
    });
    if (isPut) this.#own = { member, stored, since };
    return isPut;
  }

  #remove({ member, stored }: Lease): Promise<boolean> {
    const key = keyOf(member.number);
    return this.home.write({ conditions: [{ key, value: stored }], changes: [[key, null]] });
  }

  async #look(startsAfresh: boolean): Promise<void> {
    const start = performance.now();
    const [entries = []] = await this.home.scan([
      { ...prefixRange(LEASES_PREFIX), limit: Infinity },
    ]);
    const seen = new Map<string, Lease>();
    for (const { value: stored } of entries) {
      const member = deserialize<Member>(stored);
      const earlier = startsAfresh ? undefined : this.#seen.get(member.id);
      const isSame = earlier !== undefined && Buffer.compare(earlier.stored, stored) === 0;
      const lease = { member, stored, since: isSame ? earlier.since : performance.now() };
      const isOver =
        start - lease.since > member.termMs * TERM_MARGIN || this.#former.has(member.id);
      if (!isOver || !(await this.#remove(lease))) seen.set(member.id, lease);
    }
    this.#seen = seen;
    this.all = [...seen.values()].map(({ member }) => member);
    this.lookedAt = start;
  }
}
