/** Reads a Spanner table's rows on the coordinator, in the order of its key or of an index. */
import { sqlError } from '../../catalog/errors.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import { type Entry, type KeyValueReader, prefixRange } from '../../catalog/store/key-value.ts';
import { readViewBackward } from '../../catalog/txn/backward.ts';
import { intersectRanges, rangesHold } from '../../catalog/txn/ranges.ts';
import type { ConnectorContext, ScanRequest } from '../../engine/connector.ts';
import { lockScanned } from '../../engine/locking.ts';
import { nth } from '../../engine/plan/build.ts';
import type { Table } from '../../engine/plan/nodes.ts';
import { coveredIn, rowKeyOf } from './keys.ts';
import type { OrderedSeeks } from './ordering.ts';
import { readOrder } from './reads.ts';
import { covers, type Seeks } from './seeks.ts';

const MIN_PAGE_ENTRIES = 16;
const MAX_PAGE_ENTRIES = 2048;

export interface Walk extends OrderedSeeks {
  /** Rows outside these are left out. */
  readonly rows: Seeks;
  /** It gives up past this many rows or entries. */
  readonly most: number;
  /** About how many rows will be taken, if not all. Only what is read then counts as read. */
  readonly wanted?: number;
}

export interface WalkedPage {
  /** Under their own keys, with at least the fields that were asked for. */
  readonly rows: readonly Entry[];
  /** How many rows and index entries were read for them. */
  readonly scanned: number;
}

async function rowsBehind(
  entries: readonly Entry[],
  table: Table,
  { seeks }: Walk,
  context: ConnectorContext,
): Promise<Entry[]> {
  const keys = entries.map(({ key }) => key);
  if (table.lock) await lockScanned(table, keys.toSorted().map(prefixRange), context);
  return (await context.txn.get(keys)).map((value, place) => {
    if (value) return { key: nth(keys, place), value };
    const message = `index "${seeks.order.index?.name}" points at a row that does not exist`;
    throw sqlError('dataCorrupted', message);
  });
}

/** Ends with nothing in place of a page, if there is too much to read. */
export async function* walk(
  { table, fields }: Pick<ScanRequest<TableDefinition>, 'table' | 'fields'>,
  route: Walk,
  store: KeyValueReader,
  context: ConnectorContext,
): AsyncGenerator<WalkedPage | undefined> {
  const { txn } = context;
  const { seeks, descends, rows, most, wanted } = route;
  const { order, ranges } = seeks;
  await lockScanned(table, ranges, context);
  const isPartial = wanted !== undefined;
  const view = txn.view(ranges, { untracked: isPartial });
  const size = Math.min(Math.max(wanted ?? 2 * most, MIN_PAGE_ENTRIES), MAX_PAGE_ENTRIES);
  const pages = descends
    ? readViewBackward(store, view, size, order.sieve)
    : readOrder(store, order, view, size);
  let unread = prefixRange(order.prefix);
  let visited = 0;
  for await (const page of pages) {
    context.signal.throwIfAborted();
    if ((visited += page.length) > most) {
      yield undefined;
      return;
    }
    if (isPartial) {
      const { start, end } = prefixRange(nth(page, page.length - 1).key);
      txn.view(intersectRanges([descends ? { ...unread, start } : { ...unread, end }], ranges));
      unread = descends ? { ...unread, end: start } : { ...unread, start: end };
    }
    if (!order.index) {
      yield { rows: page, scanned: page.length };
      continue;
    }
    const entries = page
      .map(({ value }) => ({ key: rowKeyOf(rows.order, value), value: coveredIn(value) }))
      .filter(({ key }) => rangesHold(rows.ranges, key));
    if (covers(seeks, table, fields)) yield { rows: entries, scanned: page.length };
    else {
      const found = await rowsBehind(entries, table, route, context);
      yield { rows: found, scanned: page.length + found.length };
    }
  }
  if (isPartial) txn.view(intersectRanges([unread], ranges));
}
