/** What a worker is given to read of a Spanner table, and how it reads that from any key on. */
import { SqlError } from '../../catalog/errors.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { Entry, Key, KeyRange, KeyValueReader } from '../../catalog/store/key-value.ts';
import { prefixRange } from '../../catalog/store/key-value.ts';
import { rangesHold } from '../../catalog/txn/ranges.ts';
import type { RangeView } from '../../catalog/txn/transaction.ts';
import type { TaskContext } from '../../engine/worker-connector.ts';
import { nth } from '../../engine/plan/build.ts';
import type { Table } from '../../engine/plan/nodes.ts';
import { coveredIn, indexOrder, rowKeyOf, rowOrder } from './keys.ts';
import { readChange, readOrder } from './reads.ts';

/** Of one read, with no row gained in between. */
const MAX_ATTEMPTS = 3;

/** Rows that the coordinator has read already travel as the view's `writes`. */
export interface RowSplit extends RangeView {
  /** The view is of the index at this place in the table's, which covers the scan. */
  readonly index?: { readonly place: number; readonly rows: readonly KeyRange[] };
  /** How many rows and entries the coordinator read for it, beyond those that it holds. */
  readonly scanned?: number;
}

export interface RowPage {
  /** Encoded rows, of which there may be none. */
  readonly rows: readonly Uint8Array[];
  /** The last key that was read for them. */
  readonly reached: Key;
}

function beyond(split: RowSplit, reached: Key): RowSplit {
  const { end: from } = prefixRange(reached);
  const ranges = split.ranges
    .filter(({ end }) => end > from)
    .map(({ start, end }) => ({ start: start > from ? start : from, end }));
  return { ...split, ranges, writes: split.writes.filter(([key]) => key >= from) };
}

function entriesOf(
  { handle, version }: Table<TableDefinition>,
  split: RowSplit,
  store: KeyValueReader,
) {
  const order = split.index
    ? indexOrder(handle, nth(handle.indexes, split.index.place))
    : rowOrder(handle);
  const change = version?.change;
  return change ? readChange(store, order, split, change) : readOrder(store, order, split);
}

function rowsIn(entries: readonly Entry[], { index }: RowSplit, table: TableDefinition) {
  const values = entries.map(({ value }) => value);
  if (!index) return values;
  const order = rowOrder(table);
  return values.filter((entry) => rangesHold(index.rows, rowKeyOf(order, entry))).map(coveredIn);
}

/**
 * The rows after `reached` of splits that ascend. A read that fails goes on from the last key, at the
 * same snapshot (Spanner SQL §5.2).
 */
export async function* readSplits(
  table: Table<TableDefinition>,
  splits: readonly RowSplit[],
  { store, task }: { readonly store: KeyValueReader; readonly task: TaskContext },
  reached?: Key,
): AsyncGenerator<RowPage> {
  for (const split of splits) {
    task.countScanned(split.scanned ?? 0);
    for (let attempts = 1; ; attempts++) {
      try {
        const rest = reached === undefined ? split : beyond(split, reached);
        for await (const entries of entriesOf(table, rest, store)) {
          task.signal.throwIfAborted();
          if (entries.length === 0) continue;
          task.countScanned(entries.length);
          [reached, attempts] = [nth(entries, entries.length - 1).key, 1];
          yield { rows: rowsIn(entries, split, table.handle), reached };
        }
        break;
      } catch (error) {
        if (attempts >= MAX_ATTEMPTS || !(error instanceof SqlError && error.is('ioError')))
          throw error;
      }
    }
  }
}
