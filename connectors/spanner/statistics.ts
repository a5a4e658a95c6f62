/** What the planner can learn of a scan of a Spanner table. */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { Key, KeyValueReader } from '../../catalog/store/key-value.ts';
import { rangesHold } from '../../catalog/txn/ranges.ts';
import type { Transaction } from '../../catalog/txn/transaction.ts';
import { isTombstone, userKey } from '../../catalog/txn/version-keys.ts';
import { compareValues } from '../../catalog/values/compare.ts';
import { decodeRows } from '../../catalog/values/row-codec.ts';
import type { ScanRequest, ScanStatistics } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';
import { locate } from './history.ts';
import { completeIndexOrders } from './keys.ts';
import { orderedSeeks } from './ordering.ts';
import { evenCuts, type Samples } from './samples.ts';
import { covers, seeksFor } from './seeks.ts';

/** JavaScript decodes each row, and hands it to the kernel. */
const ROW_COST = 300;
const SEEK_COST = 700;

/** How many rows are taken to share a value of a key's first column, where they may. */
const ROWS_PER_PREFIX = 10;

/** How many rows are taken to be read for each that passes a condition. */
const ROWS_PER_MATCH = 10;

export async function describeRowScan(
  scan: ScanRequest<TableDefinition>,
  store: KeyValueReader,
  samples: Samples,
  txn: Transaction,
): Promise<ScanStatistics> {
  const { table: scanned, fields, filters, first } = scan;
  const { handle: table, version } = scanned;
  const seeks = seeksFor(scanned, filters, fields);
  const { order, ranges, pinned } = seeks.rows;
  const changed = version && (await locate(table, version, ranges, txn));
  if (changed) return { rows: changed.count, rowCost: ROW_COST + SEEK_COST };
  const indexes = version ? [] : completeIndexOrders(table);
  const { count, share } = await samples.within(seeks.index ?? seeks.rows);
  const isCutShort = first && orderedSeeks(scan, seeks);
  const rows = Math.min(
    count,
    isCutShort ? first.count * ROWS_PER_MATCH ** first.conditions.length : count,
  );
  const root = (table.interleaving?.ancestors[0] ?? table).storage;
  return {
    rows,
    rowCost: seeks.index && !covers(seeks.index, scanned, fields) ? ROW_COST + SEEK_COST : ROW_COST,
    hierarchy: seeks.index ? undefined : { root, share },
    field(field) {
      const own = order.fields[pinned] === field ? order : undefined;
      const sought = own ?? indexes.find(({ fields }) => fields[0] === field);
      const isUnique = sought?.types.length === 1 && (sought.index?.unique ?? true);
      return {
        mayBeNull: !order.fields.includes(field),
        isClustered: order.fields[0] === field && pinned === 0 && !seeks.index,
        distinct: sought && Math.ceil(isUnique ? rows : rows / ROWS_PER_PREFIX),
        seekCost: sought && (own ? SEEK_COST : 2 * SEEK_COST),
      };
    },
    async cuts(field, parts) {
      const column = nth(table.columns, field);
      const { keys } = await samples.of(order.prefix);
      const isOwn = (key: Key) => rangesHold(ranges, key) && !order.sieve?.(key);
      const held = keys.filter((key) => !isTombstone(key) && isOwn(userKey(key)));
      const found = (await store.get(evenCuts(held, parts))).filter((row) => row !== undefined);
      const values = nth(decodeRows([column], found).columns, 0).filter((value) => value !== null);
      return values.filter(
        (value, place) =>
          place === 0 || compareValues(column.type, nth(values, place - 1), value) < 0,
      );
    },
  };
}
