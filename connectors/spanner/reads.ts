/** Reads one table's rows, or one index's entries, from ranges in which other tables' may lie too. */
import type { KeyValueReader } from '../../catalog/store/key-value.ts';
import { readAdded, readRemoved } from '../../catalog/txn/differences.ts';
import type { RangeView, StampedEntry } from '../../catalog/txn/transaction.ts';
import { readView } from '../../catalog/txn/versions.ts';
import type { Version } from '../../engine/plan/nodes.ts';
import type { KeyOrder } from './keys.ts';

/** What the view holds of the order, ascending, in pages that are never empty. */
export function readOrder(
  store: KeyValueReader,
  { sieve }: KeyOrder,
  view: RangeView,
  pageEntries?: number,
): AsyncIterable<StampedEntry[]> {
  return readView(store, view, pageEntries, sieve);
}

/** The rows that the view has gained or lost since an earlier time. A page may be empty. */
export function readChange(
  store: KeyValueReader,
  { sieve }: KeyOrder,
  view: RangeView,
  { rows, since }: NonNullable<Version['change']>,
) {
  return (rows === 'added' ? readAdded : readRemoved)(store, view, since, sieve);
}
