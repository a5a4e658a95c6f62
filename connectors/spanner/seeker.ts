/** Reads a few of a Spanner table's rows on the coordinator, for the fast path. */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import { type KeyValueReader, prefixRange } from '../../catalog/store/key-value.ts';
import type { RangeView } from '../../catalog/txn/transaction.ts';
import { decodeRows, rowDecoder } from '../../catalog/values/row-codec.ts';
import { rowsOfBatch } from '../../catalog/values/value.ts';
import type { Seeker } from '../../engine/connector.ts';
import { lockScanned } from '../../engine/locking.ts';
import { nth } from '../../engine/plan/build.ts';
import type { Table } from '../../engine/plan/nodes.ts';
import { keyIn, rowOrder } from './keys.ts';
import { readOrder } from './reads.ts';
import { rowsThrough } from './scan.ts';
import { seeksFor } from './seeks.ts';

/** A query with a small `LIMIT` reads no further than this. */
const PAGE_ENTRIES = 64;

export function createSeeker(
  table: Table<TableDefinition>,
  fields: readonly number[],
  store: KeyValueReader,
): Seeker {
  const order = rowOrder(table.handle);
  const columns = fields.map((field) => nth(table.handle.columns, field));
  const decode = rowDecoder(columns);

  async function* pagesOf(view: RangeView) {
    for await (const page of readOrder(store, order, view, PAGE_ENTRIES))
      yield rowsOfBatch(
        decodeRows(
          columns,
          page.map(({ value }) => value),
        ),
      );
  }

  return {
    async get(values, context) {
      const key = keyIn(order, values);
      if (table.lock) await lockScanned(table, [prefixRange(key)], context);
      const [stored] = await context.txn.get([key]);
      return stored && decode(stored);
    },
    async find(filters, most, context) {
      const { rows, index } = seeksFor(table, filters);
      const ranges = index
        ? await rowsThrough(table, { index, rows, most }, store, context)
        : rows.ranges;
      if (!ranges || ranges.length > most) return undefined;
      await lockScanned(table, ranges, context);
      return {
        pages: pagesOf(context.txn.view(ranges)),
        isInKeyOrder: true,
        entries: index ? ranges.length : 0,
      };
    },
  };
}
