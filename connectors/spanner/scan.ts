/** Plans a scan of a Spanner table, as ranges of rows that workers can read. */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import {
  type Key,
  type KeyRange,
  type KeyValueReader,
  prefixRange,
} from '../../catalog/store/key-value.ts';
import { rangesHold } from '../../catalog/txn/ranges.ts';
import type { RangeView, Transaction } from '../../catalog/txn/transaction.ts';
import { readView } from '../../catalog/txn/versions.ts';
import type { ConnectorContext, ScanPlan, ScanRequest } from '../../engine/connector.ts';
import { lockScanned } from '../../engine/locking.ts';
import { nth } from '../../engine/plan/build.ts';
import { LATEST, type Table, type Version } from '../../engine/plan/nodes.ts';
import { locate } from './history.ts';
import { rowKeyOf } from './keys.ts';
import { evenCuts, type Samples } from './samples.ts';
import { areWholeKeys, type Seeks, seeksFor } from './seeks.ts';

/** Fetching more rows than this one by one gains little on reading them in order. */
const MAX_INDEXED_ROWS = 32_768;

function describe(seeks: Seeks): string {
  const count = seeks.ranges.length;
  return `${count} ${areWholeKeys(seeks) ? 'key' : 'key range'}${count === 1 ? '' : 's'}`;
}

/**
 * The rows that the index points at, unless they are too many. The coordinator reads the entries,
 * because the transaction must know which rows it read.
 */
export async function rowsThrough(
  table: Table,
  { index, rows, most }: { index: Seeks; rows: Seeks; most: number },
  store: KeyValueReader,
  context: ConnectorContext,
) {
  const { txn } = context;
  await lockScanned(table, index.ranges, context);
  const keys: Key[] = [];
  for await (const page of readView(store, txn.view(index.ranges))) {
    for (const { value } of page) keys.push(rowKeyOf(rows.order, value));
    if (keys.length > most) return undefined;
  }
  return keys
    .filter((key) => rangesHold(rows.ranges, key))
    .sort()
    .map(prefixRange);
}

/** Ranges that are too few to go round are first cut at some of the sampled keys. */
function cutAt(ranges: readonly KeyRange[], sampled: readonly Key[], width: number): KeyRange[] {
  const cuts = evenCuts(sampled, width);
  return ranges.flatMap(({ start, end }) => {
    const bounds = [start, ...cuts.filter((key) => key > start && key < end), end];
    return bounds.slice(1).map((bound, place) => ({ start: nth(bounds, place), end: bound }));
  });
}

function viewOf(ranges: readonly KeyRange[], txn: Transaction, version?: Version): RangeView {
  if (version && version.until !== LATEST) return txn.viewAt(version.until, ranges);
  return txn.view(ranges, { untracked: version !== undefined });
}

function split(
  ranges: readonly KeyRange[],
  width: number,
  txn: Transaction,
  version?: Version,
): RangeView[] {
  const size = Math.ceil(ranges.length / width);
  const splits: RangeView[] = [];
  for (let first = 0; first < ranges.length; first += size) {
    splits.push(viewOf(ranges.slice(first, first + size), txn, version));
  }
  return splits;
}

export async function planRowScan(
  { table, filters }: ScanRequest<TableDefinition>,
  width: number,
  { store, samples }: { readonly store: KeyValueReader; readonly samples: Samples },
  context: ConnectorContext,
): Promise<ScanPlan<RangeView>> {
  const { txn } = context;
  const { handle, version } = table;
  const { rows, index } = seeksFor(table, filters);
  const changed = version && (await locate(handle, version, rows.ranges, txn));
  if (changed) {
    const splits = split(changed.ranges, width, txn, version);
    return { splits, estimatedRows: changed.count, summary: 'changed keys' };
  }
  const found =
    index && (await rowsThrough(table, { index, rows, most: MAX_INDEXED_ROWS }, store, context));
  await lockScanned(table, found ?? rows.ranges, context);
  if (found) {
    const summary = `${describe(index)} of index ${index.order.index?.name}`;
    return { splits: split(found, width, txn), estimatedRows: found.length, summary };
  }
  const summary = rows.used.size > 0 ? describe(rows) : 'all keys';
  const { count, keys } = await samples.within(rows);
  const ranges = rows.ranges.length < width ? cutAt(rows.ranges, keys, width) : rows.ranges;
  return { splits: split(ranges, width, txn, version), estimatedRows: count, summary };
}
