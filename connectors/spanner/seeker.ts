/** Reads a few of a Spanner table's rows on the coordinator, for the fast path. */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import { type KeyValueReader, prefixRange } from '../../catalog/store/key-value.ts';
import { rowDecoder } from '../../catalog/values/row-codec.ts';
import type { ConnectorContext, Seeker } from '../../engine/connector.ts';
import { lockScanned } from '../../engine/locking.ts';
import { nth } from '../../engine/plan/build.ts';
import type { Table } from '../../engine/plan/nodes.ts';
import { keyIn, rowOrder } from './keys.ts';
import { orderedSeeks } from './ordering.ts';
import { seeksFor } from './seeks.ts';
import { type Walk, walk } from './walk.ts';

export function createSeeker(
  table: Table<TableDefinition>,
  fields: readonly number[],
  storeOf: (context: ConnectorContext) => KeyValueReader,
): Seeker {
  const order = rowOrder(table.handle);
  const columns = fields.map((field) => nth(table.handle.columns, field));
  const decode = rowDecoder(columns);

  async function* pagesOf(route: Walk, context: ConnectorContext) {
    for await (const page of walk({ table, fields }, route, storeOf(context), context))
      yield page && { rows: page.rows.map(({ value }) => decode(value)), scanned: page.scanned };
  }

  return {
    async get(values, context) {
      const key = keyIn(order, values);
      if (table.lock) await lockScanned(table, [prefixRange(key)], context);
      const [stored] = await context.txn.get([key]);
      return stored && decode(stored);
    },
    async getAll(keys, context) {
      const found = await context.txn.get(keys.map((values) => keyIn(order, values)));
      return found.map((stored) => stored && decode(stored));
    },
    find({ filters, first }, most, context) {
      const { rows, index } = seeksFor(table, filters, fields);
      const ordered = orderedSeeks({ table, fields, filters, first }, { rows, index });
      const { seeks, descends } = ordered ?? { seeks: index ?? rows, descends: false };
      if (seeks.ranges.length > most) return undefined;
      const route = { seeks, descends, rows, most, wanted: ordered && first?.count };
      return { pages: pagesOf(route, context), isInOrder: ordered !== undefined };
    },
  };
}
