/**
 * Where a Spanner table's rows and index entries lie in the store.
 *
 * An entry's key is the index's columns, always ascending, and its value is the row's key. Where
 * the columns may repeat, the row's key follows them. So a unique key is claimed by one point read.
 */
import { indexPrefix, rowsPrefix } from '../../catalog/keyspace.ts';
import {
  type IndexDefinition,
  placeOfColumn,
  type TableDefinition,
} from '../../catalog/schema/objects.ts';
import type { Key } from '../../catalog/store/key-value.ts';
import type { SqlType } from '../../catalog/types.ts';
import { encodeKey, encodeNullableKey } from '../../catalog/values/key-codec.ts';
import type { Row } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';

/** An order in which rows can be sought: that of their own keys, or of a secondary index. */
export interface KeyOrder {
  readonly index?: IndexDefinition;
  readonly prefix: Key;
  readonly types: readonly SqlType[];
  /** The places in the table of the leading columns, as far as they are no expressions. */
  readonly fields: readonly number[];
  readonly encode: (types: readonly SqlType[], values: Row) => Key;
}

export function isSecondary({ constraint }: IndexDefinition): boolean {
  return constraint?.type !== 'primary key';
}

export function rowOrder(table: TableDefinition): KeyOrder {
  const fields = table.rowKey.map((id) => placeOfColumn(table, id));
  const types = fields.map((field) => nth(table.columns, field).type);
  return { prefix: rowsPrefix(table.storage), types, fields, encode: encodeKey };
}

export function indexOrder(table: TableDefinition, index: IndexDefinition): KeyOrder {
  const fields: number[] = [];
  for (const key of index.keys) {
    if (!('column' in key)) break;
    fields.push(placeOfColumn(table, key.column));
  }
  const types = index.keys.map(({ type }) => type);
  const prefix = indexPrefix(table.storage, index.id);
  return { index, prefix, types, fields, encode: encodeNullableKey };
}

/** The secondary indexes that hold every row. */
export function completeIndexOrders(table: TableDefinition): KeyOrder[] {
  return table.indexes
    .filter((index) => isSecondary(index) && !index.predicate)
    .map((index) => indexOrder(table, index));
}

/** The key of all the order's columns, or of some leading ones. */
export function keyIn({ prefix, types, encode }: KeyOrder, values: Row): Key {
  return prefix + encode(types, values);
}

/** Whether no two rows may have these values in the index. */
export function isExclusive({ unique, nullsNotDistinct }: IndexDefinition, values: Row): boolean {
  return unique && (nullsNotDistinct || !values.includes(null));
}

/** The key of the row that an index entry's value points at. */
export function rowKeyOf(rows: KeyOrder, entry: Uint8Array): Key {
  return rows.prefix + Buffer.from(entry.buffer, entry.byteOffset, entry.length).toString('latin1');
}
