/** Spanner tables: rows stored under their primary keys, as versioned keys of the store. */
import { sqlError } from '../../catalog/errors.ts';
import { rowsPrefix } from '../../catalog/keyspace.ts';
import { prefixRange } from '../../catalog/store/key-value.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { RangeView, Timestamp } from '../../catalog/txn/transaction.ts';
import { INT8, typeName } from '../../catalog/types.ts';
import { isKeyType } from '../../catalog/values/key-codec.ts';
import type { TableKind } from '../../engine/connector.ts';
import { seeksFor } from './keys.ts';
import { RowWriter } from './writes.ts';

/** No row counts are kept, so a range is taken to hold this many. */
const ROWS_PER_RANGE = 10_000;

/** Row ids follow the clock, with room for this many bits' worth in each microsecond. */
const ROW_ID_SHIFT = 10n;

function define(table: TableDefinition): TableDefinition {
  for (const { id, name, type } of table.columns) {
    if (table.rowKey.includes(id) && !isKeyType(type)) {
      const message = `column "${name}" of type ${typeName(type)} cannot be part of a primary key`;
      throw sqlError('undefinedObject', message);
    }
  }
  if (table.rowKey.length > 0) return table;
  const id = table.lastColumnId + 1;
  const rowId = { id, name: 'row id', type: INT8, notNull: true, hidden: true };
  return { ...table, columns: [...table.columns, rowId], lastColumnId: id, rowKey: [id] };
}

export function createSpanner(): TableKind<RangeView> {
  let lastRowId = 0n;
  const nextRowId = (snapshot: Timestamp) => {
    const floor = BigInt(snapshot) << ROW_ID_SHIFT;
    return () => (lastRowId = lastRowId < floor ? floor : lastRowId + 1n);
  };

  return {
    name: 'spanner',
    define,
    drop: (table, txn) => txn.discard(prefixRange(rowsPrefix(table.storage))),

    filterSupport({ handle }, filters) {
      const { used } = seeksFor(handle, filters);
      return filters.map((filter) => (used.has(filter) ? 'exact' : 'unsupported'));
    },

    async planScan({ table, filters }, width, { txn }) {
      const { ranges, areWholeKeys } = seeksFor(table.handle, filters);
      const size = Math.ceil(ranges.length / width);
      const splits: RangeView[] = [];
      for (let first = 0; first < ranges.length; first += size) {
        splits.push(txn.view(ranges.slice(first, first + size)));
      }
      const noun = `${areWholeKeys ? 'key' : 'key range'}${ranges.length === 1 ? '' : 's'}`;
      return {
        splits,
        estimatedRows: areWholeKeys ? ranges.length : ROWS_PER_RANGE,
        summary: filters.length > 0 ? `${ranges.length} ${noun}` : 'all keys',
      };
    },

    insert: (table, rows, context) =>
      new RowWriter(table, context).insert(rows, nextRowId(context.txn.snapshot)),
    update: (table, rows, context) => new RowWriter(table, context).update(rows),
    delete: (table, keys, context) => new RowWriter(table, context).delete(keys),
  };
}
