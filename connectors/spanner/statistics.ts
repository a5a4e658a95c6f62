/** What the planner can learn of a scan of a Spanner table. */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { KeyValueReader } from '../../catalog/store/key-value.ts';
import { rangesHold } from '../../catalog/txn/ranges.ts';
import type { Transaction } from '../../catalog/txn/transaction.ts';
import { isTombstone, userKey } from '../../catalog/txn/version-keys.ts';
import { compareValues } from '../../catalog/values/compare.ts';
import { decodeRows } from '../../catalog/values/row-codec.ts';
import type { ScanRequest, ScanStatistics } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';
import { locate } from './history.ts';
import { completeIndexOrders } from './keys.ts';
import { evenCuts, type Samples } from './samples.ts';
import { seeksFor } from './seeks.ts';

/** JavaScript decodes each row, and hands it to the kernel. */
const ROW_COST = 300;
const SEEK_COST = 700;

/** How many rows are taken to share a value of a key's first column, where they may. */
const ROWS_PER_PREFIX = 10;

export async function describeRowScan(
  { table: scanned, filters }: ScanRequest<TableDefinition>,
  store: KeyValueReader,
  samples: Samples,
  txn: Transaction,
): Promise<ScanStatistics> {
  const { handle: table, version } = scanned;
  const seeks = seeksFor(scanned, filters);
  const { order, ranges, pinned } = seeks.rows;
  const changed = version && (await locate(table, version, ranges, txn));
  if (changed) return { rows: changed.count, rowCost: ROW_COST + SEEK_COST };
  const indexes = version ? [] : completeIndexOrders(table);
  const { count: rows } = await samples.within(seeks.index ?? seeks.rows);
  return {
    rows,
    rowCost: seeks.index ? ROW_COST + SEEK_COST : ROW_COST,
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
      const held = keys.filter((key) => !isTombstone(key) && rangesHold(ranges, userKey(key)));
      const found = (await store.get(evenCuts(held, parts))).filter((row) => row !== undefined);
      const values = nth(decodeRows([column], found).columns, 0).filter((value) => value !== null);
      return values.filter(
        (value, place) =>
          place === 0 || compareValues(column.type, nth(values, place - 1), value) < 0,
      );
    },
  };
}
