/** Where a table has changed since its copy was last refreshed, gathered from its journal. */
import { LRUCache } from 'lru-cache';
import { journalKey } from '../../../catalog/keyspace.ts';
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import { type KeyRange, prefixRange } from '../../../catalog/store/key-value.ts';
import { mergeRanges, rangesHold } from '../../../catalog/txn/ranges.ts';
import {
  type Change,
  type Timestamp,
  type Transaction,
  UNCOMMITTED,
} from '../../../catalog/txn/transaction.ts';
import { addedBy } from '../../segments/deltas.ts';
import { blocksIn, rowsInBlocks } from '../../segments/key-ranges.ts';
import { keyIn, rowOrder } from '../keys.ts';
import type { Copy } from './layout.ts';

const MAX_REMEMBERED_RANGES = 500_000;

export interface Backlog {
  /** Ascending and disjoint. They hold every key that changed, and perhaps others. */
  readonly ranges: readonly KeyRange[];
  /** Those that are more than one key, which large commits leave. */
  readonly stretches: readonly KeyRange[];
  /** About how many rows were written, and how many replaced or deleted. Zero is exact. */
  readonly rows: number;
  readonly removed: number;
  /** The first commit, or `UNCOMMITTED`. */
  readonly oldest: Timestamp;
}

const NONE: Backlog = { ranges: [], stretches: [], rows: 0, removed: 0, oldest: UNCOMMITTED };

export function isOneKey({ start, end }: KeyRange): boolean {
  return end === prefixRange(start).end;
}

function extended(backlog: Backlog, changes: readonly Change[]): Backlog {
  if (changes.length === 0) return backlog;
  const ranges = changes.flatMap((change) => change.ranges);
  let { rows, removed, oldest } = backlog;
  for (const change of changes) {
    rows += Math.max(change.added, change.removed);
    removed += change.removed;
    oldest = Math.min(oldest, change.timestamp);
  }
  return {
    ranges: mergeRanges(backlog.ranges.concat(ranges)),
    stretches: mergeRanges(backlog.stretches.concat(ranges.filter((range) => !isOneKey(range)))),
    rows,
    removed,
    oldest,
  };
}

/** About how many of the copy's rows lie in the stretches, and are read whether they changed or not. */
export function rowsSpanned(stretches: readonly KeyRange[], copy: Copy, table: TableDefinition) {
  if (stretches.length === 0) return 0;
  const order = rowOrder(table);
  const blocks = blocksIn(addedBy(copy.deltas.slice(0, 1)));
  return rowsInBlocks(
    blocks.filter(({ last }) => last.length === 0 || rangesHold(stretches, keyIn(order, last))),
  );
}

interface Gathered {
  readonly since: Timestamp;
  readonly until: Timestamp;
  readonly backlog: Backlog;
}

/** Remembers how far each journal has been read, so that a scan reads only the commits since. */
export class Backlogs {
  readonly #gathered = new LRUCache<number, Gathered>({
    maxSize: MAX_REMEMBERED_RANGES,
    sizeCalculation: ({ backlog }) => backlog.ranges.length + 1,
  });

  /**
   * It has the transaction's own writes, and may have commits past its snapshot. The transaction
   * can then read the table as it was copied. Nothing, if that past is gone.
   */
  async since({ storage }: TableDefinition, { timestamp: since }: Copy, txn: Transaction) {
    const { snapshot } = txn;
    const last = this.#gathered.get(storage);
    const known = last?.since === since ? last : { since, until: since, backlog: NONE };
    const changes = await txn.changesSince(journalKey(storage), known.until);
    const isKept = known.backlog === NONE || txn.hold(known.backlog.oldest - 1);
    if (!changes || !isKept) return undefined;
    const own = changes[0]?.timestamp === UNCOMMITTED ? changes.splice(0, 1) : [];
    const backlog = extended(known.backlog, changes);
    const current = this.#gathered.get(storage) ?? known;
    const isFurther = since === current.since ? snapshot > current.until : since > current.since;
    if (isFurther) this.#gathered.set(storage, { since, until: snapshot, backlog });
    return extended(backlog, own);
  }
}
