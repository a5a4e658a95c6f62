/** Finds a Spanner table's rows by the values of some columns, on the coordinator. */
import { sqlError } from '../../catalog/errors.ts';
import {
  type IndexDefinition,
  placeOfColumn,
  type TableDefinition,
} from '../../catalog/schema/objects.ts';
import { type Key, type KeyValueReader, prefixRange } from '../../catalog/store/key-value.ts';
import { encodeNullableKey } from '../../catalog/values/key-codec.ts';
import { decodeRows } from '../../catalog/values/row-codec.ts';
import { rowsOfBatch } from '../../catalog/values/value.ts';
import type { ConnectorContext, Row } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';
import { patienceOf } from '../../engine/settings.ts';
import {
  completeIndexOrders,
  indexOrder,
  isExclusive,
  isSecondary,
  keyIn,
  type KeyOrder,
  rowKeyOf,
  rowOrder,
} from './keys.ts';
import { readOrder } from './reads.ts';

type Stored = Uint8Array | undefined;

export class RowFinder {
  readonly #rows: KeyOrder;

  constructor(
    private readonly table: TableDefinition,
    private readonly store: KeyValueReader,
    private readonly context: ConnectorContext,
  ) {
    this.#rows = rowOrder(table);
  }

  /** Seeks by the key or index that starts with most of the columns, or else scans just once. */
  async find(columns: readonly number[], keys: readonly Row[]): Promise<Row[][]> {
    if (keys.length === 0) return [];
    const fields = columns.map((id) => placeOfColumn(this.table, id));
    const types = fields.map((field) => nth(this.table.columns, field).type);
    const wanted = keys.map((key) => encodeNullableKey(types, key));
    const matches = new Map(wanted.map((key): [Key, Row[]] => [key, []]));
    for await (const page of this.#candidates(fields, keys)) {
      this.context.signal.throwIfAborted();
      for (const row of this.#decode(page)) {
        const key = fields.map((field) => row[field] ?? null);
        matches.get(encodeNullableKey(types, key))?.push(row);
      }
    }
    return wanted.map((key) => matches.get(key) ?? []);
  }

  async findUnique(
    index: IndexDefinition,
    keys: readonly (Row | undefined)[],
    isForUpdate = false,
  ) {
    const order = isSecondary(index) ? indexOrder(this.table, index) : this.#rows;
    const sought = keys.map((key) => (key && isExclusive(index, key) ? keyIn(order, key) : ''));
    const distinct = [...new Set(sought)].filter(Boolean);
    if (isForUpdate) await this.#lock(distinct);
    const stored = await this.context.txn.get(distinct);
    if (isForUpdate && order.index)
      await this.#lock(stored.flatMap((entry) => (entry ? rowKeyOf(this.#rows, entry) : [])));
    const rows = this.#decode(await this.#rowsBehind(order, stored));
    const held = distinct.filter((_, place) => stored[place]);
    const found = new Map(held.map((key, place) => [key, nth(rows, place)]));
    return sought.map((key) => found.get(key));
  }

  #lock(keys: readonly Key[]): Promise<void> {
    const { txn, settings, signal } = this.context;
    return txn.lock(keys.map(prefixRange), 'exclusive', patienceOf(settings, signal));
  }

  async *#candidates(fields: readonly number[], keys: readonly Row[]) {
    const { txn } = this.context;
    const choices = [this.#rows, ...completeIndexOrders(this.table)].map((order) => {
      const places = order.fields.map((field) => fields.indexOf(field));
      const leading = places.includes(-1) ? places.slice(0, places.indexOf(-1)) : places;
      const isWhole = leading.length === order.types.length && (order.index?.unique ?? true);
      return { order, leading, isWhole };
    });
    choices.sort(
      (a, b) => Number(b.isWhole) - Number(a.isWhole) || b.leading.length - a.leading.length,
    );
    const { order, leading, isWhole } = nth(choices, 0);
    const prefixOf = (key: Row) =>
      keyIn(
        order,
        leading.map((place) => nth(key, place)),
      );
    const prefixes = [...new Set(keys.map(prefixOf))];
    if (isWhole) {
      yield await this.#rowsBehind(order, await txn.get(prefixes));
      return;
    }
    for await (const page of readOrder(this.store, order, txn.view(prefixes.map(prefixRange)))) {
      yield await this.#rowsBehind(
        order,
        page.map(({ value }) => value),
      );
    }
  }

  /** The stored rows that the order's values are, or point at. */
  async #rowsBehind({ index }: KeyOrder, stored: readonly Stored[]): Promise<Uint8Array[]> {
    const values = stored.filter((value) => value !== undefined);
    if (!index) return values;
    const rows = await this.context.txn.get(values.map((entry) => rowKeyOf(this.#rows, entry)));
    if (rows.every((row) => row !== undefined)) return rows;
    throw sqlError('dataCorrupted', `index "${index.name}" points at a row that does not exist`);
  }

  #decode(stored: readonly Uint8Array[]): Row[] {
    return rowsOfBatch(decodeRows(this.table.columns, stored));
  }
}
