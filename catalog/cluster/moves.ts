/**
 * Splits and moves ranges while they are in use, as Spanner's Movedir does (§2.2): the versions are
 * copied in the background, and a short transaction then changes the map. That transaction has read
 * the range, so it commits only if nothing was written there since its last copy.
 */
import { randomUUID } from 'node:crypto';
import { sqlError } from '../errors.ts';
import { RANGES_KEY } from '../keyspace.ts';
import { deserialize, serialize } from '../serial.ts';
import type { Entry, Key, KeyRange } from '../store/key-value.ts';
import { COLLECTION, lostDuty, type Piece, type Placement, withDuty } from '../txn/authority.ts';
import { intersectRanges } from '../txn/ranges.ts';
import type { PendingWrite, Timestamp, Transaction } from '../txn/transaction.ts';
import type { Transactions } from '../txn/transactions.ts';
import { versionTimestamp } from '../txn/version-keys.ts';
import type { LeasedDuties } from './duties.ts';
import type { Feed } from './feed.ts';
import { HOME } from './groups.ts';
import { MOVER_KEY } from './keys.ts';
import type { Members } from './members.ts';
import { aroundVersions } from './records.ts';
import type { Router } from './router.ts';

const PAGE = 2048;
const RANGES_AT_ONCE = 64;

/** What each group is told. With a range, copies of it may lie in groups that do not own them. */
interface Mover {
  readonly token: string;
  readonly range?: KeyRange;
}

interface Parts {
  readonly router: Router;
  readonly feed: Feed;
  readonly members: Members;
  readonly duties: LeasedDuties;
  readonly transactions: () => Transactions;
  /** Ranges around what has been written since an open transaction's snapshot. */
  readonly writtenSince: (snapshot: Timestamp) => KeyRange[];
}

/** Writes to a group, unless another mover has taken over since. */
type Fenced = (group: number, changes: readonly PendingWrite[]) => Promise<void>;

export class Moves implements Placement {
  constructor(private readonly parts: Parts) {}

  piecesOf(range: KeyRange): Piece[] {
    return this.parts.feed.map.piecesOf(range) ?? [];
  }

  split(key: Key, label: string, stop: AbortSignal): Promise<void> {
    const transactions = this.parts.transactions();
    const cut = async (txn: Transaction) => {
      const map = await this.#mapOf(txn);
      txn.put(RANGES_KEY, map.encodedWith({ start: key, group: map.groupOf(key), label }));
    };
    const work = async (signal: AbortSignal) => void (await transactions.run(cut, { signal }));
    return withDuty(transactions.duties, COLLECTION, stop, work);
  }

  /** It keeps the collector away, which would otherwise miss the copies of what it removes. */
  move(key: Key, group: number, stop: AbortSignal): Promise<void> {
    const { members, router } = this.parts;
    const transactions = this.parts.transactions();
    return withDuty(transactions.duties, COLLECTION, stop, async (signal) => {
      await members.renew();
      const count = Math.min(...members.all.map(({ notes }) => notes.groups as number));
      if (!(group >= 0 && group < count)) {
        throw sqlError('invalidParameterValue', `group ${group} does not exist`, {
          hint: `Every server and worker has groups 0 to ${count - 1}. Add one with --store.`,
        });
      }
      await this.tidy();
      const piece = (await transactions.run((txn) => this.#mapOf(txn))).result.pieceAt(key);
      if (piece.group === group) return;
      const write = await this.#takeOver(piece);
      const copy = async (ranges: readonly KeyRange[], since: Timestamp) => {
        for await (const page of pagesOf(router, piece.group, ranges)) {
          signal.throwIfAborted();
          const fresh = page.filter((entry) => versionTimestamp(entry.key) > since);
          await write(
            group,
            fresh.map((entry) => [entry.key, entry.value]),
          );
        }
      };
      await this.#handOver(piece, group, copy, signal).finally(() => this.tidy());
    });
  }

  /** Removes the copies that a move has left, finished or not. The caller has the collector's duty. */
  async tidy(): Promise<void> {
    const { router } = this.parts;
    const [stored] = await router.group(HOME).get([MOVER_KEY]);
    const { range } = stored ? deserialize<Mover>(stored) : {};
    if (!range) return;
    const write = await this.#takeOver(range);
    const { result: map } = await this.parts.transactions().run((txn) => this.#mapOf(txn));
    // Readers that have seen the last token may have a map from before that one.
    const sweep = await this.#takeOver(range, write);
    for (const group of router.groups.keys()) {
      const foreign = map.piecesOf(range)!.filter((piece) => piece.group !== group);
      for await (const page of pagesOf(router, group, foreign))
        await sweep(
          group,
          page.map(({ key }) => [key, null]),
        );
    }
    await sweep(HOME, [[MOVER_KEY, serialize({ token: randomUUID() } satisfies Mover)]]);
  }

  async #handOver(
    piece: Piece,
    group: number,
    copy: (ranges: readonly KeyRange[], since: Timestamp) => Promise<void>,
    signal: AbortSignal,
  ): Promise<void> {
    const { feed, duties, writtenSince } = this.parts;
    const transactions = this.parts.transactions();
    // While this is open, the server remembers where all later commits wrote.
    const first = transactions.begin();
    let copied = 0;
    const copyUpTo = async (txn: Transaction) => {
      const map = await this.#mapOf(txn);
      if (!(await duties.stillHolds(COLLECTION))) throw lostDuty();
      await feed.settle([piece]);
      const ranges =
        copied === 0 ? [piece] : intersectRanges(aroundVersions(writtenSince(copied)), [piece]);
      await copy(ranges, copied);
      copied = txn.snapshot;
      return map;
    };
    const change = async (txn: Transaction) => {
      txn.view([piece]);
      txn.put(RANGES_KEY, (await copyUpTo(txn)).encodedWith({ ...piece, group }));
    };
    try {
      // The second pass takes what came during the first, so writers are held back only for a third.
      for (let pass = 0; pass < 2; pass++) await transactions.run(copyUpTo, { signal });
      await transactions.run(change, { signal });
    } finally {
      first.rollback();
    }
  }

  async #mapOf(txn: Transaction) {
    return this.parts.feed.map.decoded((await txn.get([RANGES_KEY]))[0]);
  }

  /**
   * Gives each group a new token, in place of one that was read while this server had the duty. So
   * a mover that has lost it cannot overwrite its successor's record of what is to be removed.
   */
  async #takeOver(range: KeyRange, earlier?: Fenced): Promise<Fenced> {
    const { router, duties } = this.parts;
    const { start, end } = range;
    const stored = serialize({ token: randomUUID(), range: { start, end } } satisfies Mover);
    const changes = [[MOVER_KEY, stored] as const];
    const found = earlier
      ? []
      : await Promise.all(router.groups.map((each) => each.get([MOVER_KEY])));
    if (!(await duties.stillHolds(COLLECTION))) throw lostDuty();
    for (const [group, store] of router.groups.entries()) {
      const conditions = [{ key: MOVER_KEY, value: found[group]?.[0] ?? null }];
      if (earlier) await earlier(group, changes);
      else if (!(await store.write({ conditions, changes }))) throw lostDuty();
    }
    if (!(await duties.stillHolds(COLLECTION))) throw lostDuty();
    return async (group, more) => {
      const batch = { conditions: [{ key: MOVER_KEY, value: stored }], changes: more };
      if (more.length > 0 && !(await router.group(group).write(batch))) throw lostDuty();
    };
  }
}

async function* pagesOf(router: Router, group: number, ranges: readonly KeyRange[]) {
  let rest = ranges.map(({ start, end }) => ({ start, end }));
  while (rest.length > 0) {
    const taken = rest.splice(0, RANGES_AT_ONCE);
    const limit = Math.ceil(PAGE / taken.length);
    const pages: Entry[][] = await router
      .group(group)
      .scan(taken.map((each) => ({ ...each, limit })));
    yield pages.flat();
    const unfinished = taken.flatMap(({ end }, at) =>
      pages[at]!.length === limit ? { start: `${pages[at]!.at(-1)!.key}\0`, end } : [],
    );
    rest = [...unfinished, ...rest];
  }
}
