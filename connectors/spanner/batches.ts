/** Reads a Spanner table a few rows to a transaction, for work that must not hold writers up. */
import { SqlError } from '../../catalog/errors.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import { type Key, type KeyValueReader, prefixRange } from '../../catalog/store/key-value.ts';
import type { RangeView, StampedEntry } from '../../catalog/txn/transaction.ts';
import { decodeRows } from '../../catalog/values/row-codec.ts';
import { rowsOfBatch } from '../../catalog/values/value.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import type { RowBatch } from '../../engine/table-kind.ts';
import { rowOrder, tableRange } from './keys.ts';
import { readOrder } from './reads.ts';

const MAX_BATCH_BYTES = 4 * 2 ** 20;

/** The view's first rows, and the key after them if more may follow. */
async function firstRows(
  table: TableDefinition,
  view: RangeView,
  most: number,
  store: KeyValueReader,
) {
  const entries: StampedEntry[] = [];
  let bytes = 0;
  for await (const page of readOrder(store, rowOrder(table), view, most)) {
    for (const entry of page) {
      bytes += entry.value.length;
      if (entries.push(entry) === most || bytes > MAX_BATCH_BYTES)
        return { entries, next: prefixRange(entry.key).end };
    }
  }
  return { entries };
}

/** The lock only saves the batch from losing to a writer, so it does without one that is not free. */
export async function readBatch(
  table: TableDefinition,
  { from, most, waitMs }: { from?: Key; most: number; waitMs: number },
  store: KeyValueReader,
  { txn, signal }: ConnectorContext,
): Promise<RowBatch> {
  const whole = tableRange(table);
  const start = from ?? whole.start;
  const { snapshot } = txn;
  // This look counts as no read, or it would keep the lock from moving the snapshot.
  const ahead = txn.viewAt(snapshot, [{ start, end: whole.end }]);
  let { entries, next } = await firstRows(table, ahead, most, store);
  const last = entries.at(-1);
  if (!last) return { rows: [] };
  const range = { start, end: prefixRange(last.key).end };
  try {
    await txn.lock([range], 'shared', { signal, timeoutMs: waitMs });
  } catch (error) {
    if (!(error instanceof SqlError && error.is('lockNotAvailable'))) throw error;
  }
  const view = txn.view([range]);
  if (txn.snapshot !== snapshot) {
    const again = await firstRows(table, view, most, store);
    [entries, next] = [again.entries, again.next ?? next];
  }
  const stored = entries.map(({ value }) => value);
  return { rows: rowsOfBatch(decodeRows(table.columns, stored)), next };
}
