/** A Spanner table's past, and the rows that changed between two times, found through its journal. */
import { sqlError } from '../../catalog/errors.ts';
import { journalKey } from '../../catalog/keyspace.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { KeyRange } from '../../catalog/store/key-value.ts';
import { intersectRanges, mergeRanges } from '../../catalog/txn/ranges.ts';
import type { Change, Timestamp, Transaction } from '../../catalog/txn/transaction.ts';
import type { History } from '../../engine/table-kind.ts';
import { LATEST, type Version } from '../../engine/plan/nodes.ts';
import { tableRange } from './keys.ts';

async function changesBetween(
  { storage }: TableDefinition,
  since: Timestamp,
  until: Timestamp,
  txn: Transaction,
): Promise<Change[] | undefined> {
  // The journal is read no further than the snapshot.
  if ([since, until].some((time) => time > txn.snapshot && time !== LATEST)) return undefined;
  const changes = await txn.changesSince(journalKey(storage), Math.min(since, until));
  const inside = changes?.filter(({ timestamp }) => timestamp <= Math.max(since, until));
  return since > until && inside?.length ? undefined : inside;
}

function total(changes: readonly Change[], side: 'added' | 'removed'): number {
  return changes.reduce((sum, change) => sum + change[side], 0);
}

export const history: History = {
  current(table, { txn }) {
    txn.view([tableRange(table)]);
    return Promise.resolve(LATEST);
  },
  ready: (_, { txn }) => Promise.resolve(txn.snapshot),
  async between(table, since, until, { txn }) {
    const changes = await changesBetween(table, since, until, txn);
    return changes && { added: total(changes, 'added'), removed: total(changes, 'removed') };
  },
  /** Nothing is kept for a follower. One that falls behind the retention starts afresh. */
  follow: () => Promise.resolve(),
};

/**
 * Keeps the version readable. For a change, it narrows the ranges to where that lies, and says
 * about how many rows it has.
 */
export async function locate(
  table: TableDefinition,
  { until, change }: Version,
  sought: readonly KeyRange[],
  txn: Transaction,
): Promise<{ ranges: readonly KeyRange[]; count: number } | undefined> {
  if (!change && txn.hold(until)) return undefined;
  const changes = await changesBetween(table, change?.since ?? until, until, txn);
  if (!changes) {
    throw sqlError('snapshotTooOld', `that version of table "${table.name}" is no longer kept`);
  }
  if (!change) return undefined;
  const touched = changes.flatMap((each) => (each[change.rows] > 0 ? each.ranges : []));
  const ranges = intersectRanges(mergeRanges(touched), sought);
  return { ranges, count: ranges.length > 0 ? total(changes, change.rows) : 0 };
}
