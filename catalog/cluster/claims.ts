/**
 * The locks that hold across servers, as records in the home group. Most locks stay within their
 * server, and count as reads at the commit. Two kinds are published: what a transaction reserves after
 * a loss, so that it wins in the end, and fences. A commit looks at them once it is prepared.
 */
import { randomUUID } from 'node:crypto';
import { abandonable } from '../signals.ts';
import { deserialize, serialize } from '../serial.ts';
import type { Entry, Key, KeyRange, KeyValueStore } from '../store/key-value.ts';
import { Claim, type Locker, LockTable } from '../txn/locks.ts';
import { coarsenRanges } from '../txn/ranges.ts';
import type { Patience } from '../txn/transaction.ts';
import { CLAIMS_PREFIX } from './keys.ts';
import type { Members } from './members.ts';

/** Every server reads all claims at each poll. */
const MAX_RANGES = 64;

interface ClaimRecord {
  readonly owner: string;
  readonly age: number;
  readonly reserved: readonly KeyRange[];
  readonly fenced: readonly KeyRange[];
}

export interface PublishedClaim extends Pick<ClaimRecord, 'owner' | 'age'> {
  readonly key: Key;
  readonly claim: Claim;
}

export class SharedLocks extends LockTable {
  /** The keys of the records that stand for each locker, by their kind. */
  readonly #published = new Map<Locker, { readonly reserved: Key[]; readonly fenced: Key[] }>();
  #decoded = new Map<Key, PublishedClaim>();

  constructor(
    private readonly home: KeyValueStore,
    private readonly members: Members,
  ) {
    super();
  }

  override async reserve(locker: Locker, claim: Claim, patience: Patience): Promise<void> {
    await super.reserve(locker, claim, patience);
    const all = Claim.of([...claim.shared.ranges, ...claim.exclusive.ranges], 'shared');
    const publishing = this.#publish(
      locker,
      'reserved',
      coarsenRanges(all.shared.ranges, MAX_RANGES),
    );
    // Without it the retry is only less likely to win.
    await abandonable(publishing, patience.signal).catch(() => undefined);
  }

  async fence(locker: Locker, range: KeyRange): Promise<void> {
    this.raiseFence(locker, range);
    await this.#publish(locker, 'fenced', [range]);
  }

  override pause(locker: Locker): void {
    super.pause(locker);
    this.#remove(this.#published.get(locker)?.reserved.splice(0) ?? []);
  }

  override release(locker: Locker, reason?: Error): void {
    super.release(locker, reason);
    this.#remove(this.#keysOf(locker));
    this.#published.delete(locker);
  }

  /** Of the records that a poll has found, those that are not the locker's own. */
  othersAmong(records: readonly Entry[], locker?: Locker): PublishedClaim[] {
    if (records.length === 0) return [];
    const all = records.map(({ key, value }) => this.#decoded.get(key) ?? decode(key, value));
    this.#decoded = new Map(all.map((each) => [each.key, each]));
    const own = locker ? this.#keysOf(locker) : [];
    return all.filter(({ key }) => !own.includes(key));
  }

  /** Removes those that nobody stands behind any more. */
  async tidy(records: readonly Entry[]): Promise<void> {
    const { members } = this;
    for (const { key, owner } of this.othersAmong(records)) {
      const isHeld = [...this.#published.keys()].some((each) => this.#keysOf(each).includes(key));
      if (owner === members.self.id ? !isHeld : await members.isGone(owner)) this.#remove([key]);
    }
  }

  #keysOf(locker: Locker): Key[] {
    const keys = this.#published.get(locker);
    return keys ? [...keys.reserved, ...keys.fenced] : [];
  }

  async #publish(locker: Locker, kind: 'reserved' | 'fenced', ranges: readonly KeyRange[]) {
    if (locker.wound) return;
    const keys = this.#published.get(locker) ?? { reserved: [], fenced: [] };
    const key = CLAIMS_PREFIX + randomUUID();
    this.#published.set(locker, keys);
    keys[kind].push(key);
    const owner = this.members.self.id;
    const record: ClaimRecord = {
      owner,
      age: locker.age,
      reserved: [],
      fenced: [],
      [kind]: ranges,
    };
    await this.home.write({ changes: [[key, serialize(record)]] });
  }

  /** What this misses, `tidy` finds. */
  #remove(keys: readonly Key[]): void {
    if (keys.length === 0) return;
    this.home.write({ changes: keys.map((key) => [key, null]) }).catch(() => undefined);
  }
}

function decode(key: Key, value: Uint8Array): PublishedClaim {
  const { owner, age, reserved, fenced } = deserialize<ClaimRecord>(value);
  const claim = Claim.of(reserved, 'shared');
  claim.fenced.add(fenced);
  return { key, owner, age, claim };
}
