/** Plans a scan of a Spanner table, as ranges of rows or of index entries that workers can read. */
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
import { LATEST, type Version } from '../../engine/plan/nodes.ts';
import { firstRows } from './first-rows.ts';
import { locate } from './history.ts';
import { rowKeyOf } from './keys.ts';
import { orderedSeeks } from './ordering.ts';
import { evenCuts, type Samples } from './samples.ts';
import { areWholeKeys, covers, type Seeks, seeksFor } from './seeks.ts';
import type { RowSplit } from './splits.ts';

/** Fetching more rows than this one by one gains little on reading them in order. */
const MAX_INDEXED_ROWS = 32_768;

interface Source {
  readonly store: KeyValueReader;
  readonly samples: Samples;
}

type Scan = ScanRequest<TableDefinition>;

function describe(seeks: Seeks): string {
  const {
    order,
    ranges: { length },
    used,
  } = seeks;
  const some = `${length} ${areWholeKeys(seeks) ? 'key' : 'key range'}${length === 1 ? '' : 's'}`;
  return (used.size > 0 ? some : 'all keys') + (order.index ? ` of index ${order.index.name}` : '');
}

/**
 * The rows that the index points at, unless they are too many. The coordinator reads the entries,
 * because the transaction must know which rows it read.
 */
async function rowsThrough(index: Seeks, rows: Seeks, store: KeyValueReader, txn: Transaction) {
  const keys: Key[] = [];
  for await (const page of readView(store, txn.view(index.ranges))) {
    for (const { value } of page) keys.push(rowKeyOf(rows.order, value));
    if (keys.length > MAX_INDEXED_ROWS) return { scanned: keys.length };
  }
  const wanted = keys.filter((key) => rangesHold(rows.ranges, key));
  return { ranges: wanted.sort().map(prefixRange), scanned: keys.length };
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

async function planRanges(
  { table }: Scan,
  seeks: Seeks,
  { width, samples }: { readonly width: number; readonly samples: Samples },
  context: ConnectorContext,
): Promise<ScanPlan<RowSplit>> {
  await lockScanned(table, seeks.ranges, context);
  const { count, keys } = await samples.within(seeks);
  const ranges = seeks.ranges.length < width ? cutAt(seeks.ranges, keys, width) : seeks.ranges;
  const splits = split(ranges, width, context.txn, table.version);
  return { splits, estimatedRows: count, summary: describe(seeks) };
}

/** Has the first split account for what the coordinator has read. */
function counting(plan: ScanPlan<RowSplit>, scanned: number, txn: Transaction): ScanPlan<RowSplit> {
  if (scanned === 0) return plan;
  const [first, ...others] = plan.splits;
  const total = scanned + (first?.scanned ?? 0);
  return { ...plan, splits: [{ ...(first ?? txn.view([])), scanned: total }, ...others] };
}

/** All the rows that the seeks lead to. */
async function planSeeks(
  scan: Scan,
  { rows, index }: { readonly rows: Seeks; readonly index?: Seeks },
  { width, store, samples }: Source & { readonly width: number },
  context: ConnectorContext,
): Promise<ScanPlan<RowSplit>> {
  const { table, fields } = scan;
  const { txn } = context;
  if (!index) return planRanges(scan, rows, { width, samples }, context);
  if (covers(index, table, fields)) {
    const plan = await planRanges(scan, index, { width, samples }, context);
    const place = table.handle.indexes.findIndex((each) => each === index.order.index);
    const splits = plan.splits.map((view) => ({ ...view, index: { place, rows: rows.ranges } }));
    return { ...plan, splits, summary: `${plan.summary}, covering` };
  }
  await lockScanned(table, index.ranges, context);
  const { ranges, scanned } = await rowsThrough(index, rows, store, txn);
  if (!ranges)
    return counting(await planRanges(scan, rows, { width, samples }, context), scanned, txn);
  await lockScanned(table, ranges, context);
  const splits = split(ranges, width, txn);
  return counting({ splits, estimatedRows: ranges.length, summary: describe(index) }, scanned, txn);
}

export async function planRowScan(
  scan: Scan,
  width: number,
  source: Source,
  context: ConnectorContext,
): Promise<ScanPlan<RowSplit>> {
  const { txn } = context;
  const { table, fields, filters, first } = scan;
  const { handle, version } = table;
  const sought = seeksFor(table, filters, fields);
  const changed = version && (await locate(handle, version, sought.rows.ranges, txn));
  if (changed) {
    const splits = split(changed.ranges, width, txn, version);
    return { splits, estimatedRows: changed.count, summary: 'changed keys' };
  }
  const planAll = () => planSeeks(scan, sought, { ...source, width }, context);
  const ordered = orderedSeeks(scan, sought);
  if (!first || !ordered) return planAll();
  const route = { ...ordered, rows: sought.rows, most: MAX_INDEXED_ROWS };
  const { rows, scanned } = await firstRows(scan, first, route, source.store, context);
  if (!rows) return counting(await planAll(), scanned, txn);
  const writes = rows
    .sort((a, b) => (a.key < b.key ? -1 : 1))
    .map(({ key, value }) => [key, new Uint8Array(value)] as const);
  const summary = [
    `first ${first.count} in ${describe(ordered.seeks)}`,
    ...(ordered.descends ? ['backward'] : []),
    ...(covers(ordered.seeks, table, fields) ? ['covering'] : []),
  ].join(', ');
  const splits = [{ ...txn.view([]), writes, scanned: scanned - rows.length }];
  return { splits, estimatedRows: rows.length, summary };
}
