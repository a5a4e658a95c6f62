/**
 * Where a Spanner table's rows and index entries lie in the store. This is part of the format on disk.
 *
 * A row's key is its root table's prefix, its key columns, and a byte for its depth in the
 * hierarchy. In an interleaved table, a mark that names the next table down follows the key of each
 * ancestor. So a row is followed by its descendants, and yet its key is no prefix of theirs:
 *
 *     users (7)        prefix 7 0
 *     albums (7, 1)    prefix 7 albums 1 1
 *     songs (7, 1, 3)  prefix 7 albums 1 songs 3 2
 *
 * An entry's key is the index's columns, always ascending. Where they may repeat, the row's key
 * follows them. So a unique key is claimed by one point read. Its value is the row's key, and then
 * the columns that the index covers.
 */
import { indexPrefix, rowsPrefix } from '../../catalog/keyspace.ts';
import {
  type ColumnDefinition,
  type IndexDefinition,
  placeOfColumn,
  publicIndexes,
  type TableDefinition,
} from '../../catalog/schema/objects.ts';
import { type Key, type KeyRange, prefixRange } from '../../catalog/store/key-value.ts';
import type { Sieve } from '../../catalog/txn/versions.ts';
import { INT4, type SqlType } from '../../catalog/types.ts';
import { encodeKey, encodeNullableKey, endOfValue } from '../../catalog/values/key-codec.ts';
import { encodeRow } from '../../catalog/values/row-codec.ts';
import type { Row } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';

/** Begins a table's mark, and sorts after any depth. */
const DESCENDANT = '\x80';
const POINTER_LENGTH_BYTES = 2;

/** An order in which rows can be sought: that of their own keys, or of a secondary index. */
export interface KeyOrder {
  readonly index?: IndexDefinition;
  /** All the tables of a hierarchy have the same. */
  readonly prefix: Key;
  readonly types: readonly SqlType[];
  /** The places in the table of the leading columns, as far as they are no expressions. */
  readonly fields: readonly number[];
  readonly encode: (types: readonly SqlType[], values: Row) => Key;
  /** What follows each column in a key. */
  readonly suffixes: readonly Key[];
  /** Whether only the last column has a suffix. */
  readonly isFlat: boolean;
  /** Tells a table's rows from those of the others in its hierarchy. */
  readonly sieve?: Sieve;
  /** The places in the table of the columns that an entry holds. */
  readonly covered?: readonly number[];
}

const rowOrders = new WeakMap<TableDefinition, KeyOrder>();
const indexOrders = new WeakMap<TableDefinition, Map<IndexDefinition, KeyOrder>>();

export function isSecondary({ constraint }: IndexDefinition): boolean {
  return constraint?.type !== 'primary key';
}

function sieveOf(prefix: Key, types: readonly SqlType[], suffixes: readonly Key[]): Sieve {
  const isRoot = suffixes.join('').length === 1;
  return (key) => {
    if (isRoot && key.charCodeAt(key.length - 1) === 0) return undefined;
    let at = prefix.length;
    for (let column = 0; column < types.length; column++) {
      at = endOfValue(nth(types, column), key, at);
      const suffix = nth(suffixes, column);
      if (key.startsWith(suffix, at)) {
        at += suffix.length;
        continue;
      }
      const family = prefixRange(key.slice(0, at));
      const own = prefixRange(family.start + suffix);
      return key < own.start
        ? { start: family.start, end: own.start }
        : { start: own.end, end: family.end };
    }
    return undefined;
  };
}

export function rowOrder(table: TableDefinition): KeyOrder {
  const known = rowOrders.get(table);
  if (known) return known;
  const fields = table.rowKey.map((id) => placeOfColumn(table, id));
  const types = fields.map((field) => nth(table.columns, field).type);
  const ancestors = table.interleaving?.ancestors ?? [];
  const suffixes = types.map(
    (_, column) =>
      ancestors
        .map(({ keyColumns }, depth) => {
          const { storage } = ancestors[depth + 1] ?? table;
          return keyColumns === column + 1 ? DESCENDANT + encodeKey([INT4], [storage]) : '';
        })
        .join('') + (column === types.length - 1 ? String.fromCharCode(ancestors.length) : ''),
  );
  const prefix = rowsPrefix((ancestors[0] ?? table).storage);
  const sieve = sieveOf(prefix, types, suffixes);
  const isFlat = ancestors.length === 0;
  const order = { prefix, types, fields, encode: encodeKey, suffixes, isFlat, sieve };
  rowOrders.set(table, order);
  return order;
}

export function indexOrder(table: TableDefinition, index: IndexDefinition): KeyOrder {
  let orders = indexOrders.get(table);
  if (!orders) indexOrders.set(table, (orders = new Map<IndexDefinition, KeyOrder>()));
  const known = orders.get(index);
  if (known) return known;
  const places = index.keys.map((key) => ('column' in key ? placeOfColumn(table, key.column) : -1));
  const others = [...table.rowKey, ...index.include].map((id) => placeOfColumn(table, id));
  const order = {
    index,
    prefix: indexPrefix(table.storage, index.id),
    types: index.keys.map(({ type }) => type),
    fields: places.includes(-1) ? places.slice(0, places.indexOf(-1)) : places,
    encode: encodeNullableKey,
    suffixes: places.map(() => ''),
    isFlat: true,
    covered: [...new Set([...places, ...others])].filter((place) => place >= 0),
  };
  orders.set(index, order);
  return order;
}

/** The secondary indexes that hold every row. */
export function completeIndexOrders(table: TableDefinition): KeyOrder[] {
  return publicIndexes(table)
    .filter((index) => isSecondary(index) && !index.predicate)
    .map((index) => indexOrder(table, index));
}

/** The key of all the order's columns, or what all keys with some leading ones start with. */
export function keyIn({ prefix, types, encode, suffixes, isFlat }: KeyOrder, values: Row): Key {
  if (isFlat) return prefix + encode(types, values) + (suffixes[values.length - 1] ?? '');
  return values.reduce<Key>(
    (key, value, at) => key + encode([nth(types, at)], [value]) + nth(suffixes, at),
    prefix,
  );
}

/** Holds all of the table's rows, and those of the other tables of its hierarchy. */
export function tableRange(table: TableDefinition): KeyRange {
  return prefixRange(rowOrder(table).prefix);
}

/** The key of a row that has all of its table's columns. */
export function keyOfRow(rows: KeyOrder, values: Row): Key {
  return keyIn(
    rows,
    rows.fields.map((field) => nth(values, field)),
  );
}

/** Whether no two rows may have these values in the index. */
export function isExclusive({ unique, nullsNotDistinct }: IndexDefinition, values: Row): boolean {
  return unique && (nullsNotDistinct || !values.includes(null));
}

/** Where the entry lies for the row at `rowKey`, which has these values in the index. */
export function entryKey(order: KeyOrder, values: Row, rows: KeyOrder, rowKey: Key): Key {
  const isAlone = order.index && isExclusive(order.index, values);
  return keyIn(order, values) + (isAlone ? '' : rowKey.slice(rows.prefix.length));
}

/** What that entry holds. `row` has all of the table's columns. */
export function entryValue(table: TableDefinition, order: KeyOrder, row: Row, rowKey: Key): Buffer {
  const pointer = rowKey.slice(rowOrder(table).prefix.length);
  const places = order.covered ?? [];
  const covered = encodeRow(
    places.map((place): ColumnDefinition => nth(table.columns, place)),
    places.map((place) => row[place] ?? null),
  );
  const value = Buffer.allocUnsafe(POINTER_LENGTH_BYTES + pointer.length + covered.length);
  // A longer key is refused when it is put.
  value.writeUInt16BE(pointer.length & 0xffff);
  value.write(pointer, POINTER_LENGTH_BYTES, 'latin1');
  value.set(covered, POINTER_LENGTH_BYTES + pointer.length);
  return value;
}

function endOfPointer(entry: Uint8Array): number {
  return POINTER_LENGTH_BYTES + (entry[0] ?? 0) * 0x100 + (entry[1] ?? 0);
}

/** The key of the row that an index entry's value points at. */
export function rowKeyOf(rows: KeyOrder, entry: Uint8Array): Key {
  const bytes = Buffer.from(entry.buffer, entry.byteOffset, entry.length);
  return rows.prefix + bytes.toString('latin1', POINTER_LENGTH_BYTES, endOfPointer(entry));
}

/** The covered columns in an index entry's value, encoded as a row is. */
export function coveredIn(entry: Uint8Array): Uint8Array {
  return entry.subarray(endOfPointer(entry));
}
