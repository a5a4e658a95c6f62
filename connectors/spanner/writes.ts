/** Inserts, updates and deletes of Spanner rows, buffered in the transaction. */
import { sqlError } from '../../catalog/errors.ts';
import { rowsPrefix } from '../../catalog/keyspace.ts';
import type { Key } from '../../catalog/store/key-value.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import { formatValue } from '../../catalog/values/format.ts';
import { encodeKey } from '../../catalog/values/key-codec.ts';
import { encodeRow } from '../../catalog/values/row-codec.ts';
import type { Batch, Value } from '../../catalog/values/value.ts';
import type { ConnectorContext, RowSource } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';
import { keyColumns } from './keys.ts';

type Row = readonly Value[];

function rowsOf({ rowCount, columns }: Batch): Value[][] {
  return Array.from({ length: rowCount }, (_, row) => columns.map((values) => values[row] ?? null));
}

/** Writes to one table in one statement. */
export class RowWriter {
  readonly #keyColumns;
  readonly #keyTypes;
  readonly #prefix: Key;

  constructor(
    private readonly table: TableDefinition,
    private readonly context: ConnectorContext,
  ) {
    this.#keyColumns = keyColumns(table);
    this.#keyTypes = this.#keyColumns.map(({ type }) => type);
    this.#prefix = rowsPrefix(table.storage);
  }

  /** `nextRowId` fills the hidden key of a table that was declared without one. */
  insert(source: RowSource, nextRowId: () => bigint): Promise<number> {
    const hasRowId = this.table.columns.some(({ hidden }) => hidden);
    return source.forEachBatch((batch) => {
      const rows = rowsOf(batch);
      if (hasRowId) for (const row of rows) row.push(nextRowId());
      return this.#add(rows);
    });
  }

  /** Keys need be unique only once all rows have moved, so `SET id = id + 1` works. */
  async update(source: RowSource): Promise<number> {
    const { txn } = this.context;
    const width = this.#keyColumns.length;
    const moved: Row[][] = [];
    const count = await source.forEachBatch((batch) => {
      const movedHere: Row[] = [];
      for (const values of rowsOf(batch)) {
        const row = values.splice(width);
        const oldKey = this.#encode(values);
        if (this.#keyOf(row) === oldKey) {
          txn.put(oldKey, encodeRow(this.table.columns, row));
        } else {
          txn.delete(oldKey);
          movedHere.push(row);
        }
      }
      if (movedHere.length > 0) moved.push(movedHere);
    });
    for (const rows of moved) await this.#add(rows);
    return count;
  }

  delete(keys: RowSource): Promise<number> {
    return keys.forEachBatch((batch) => {
      for (const key of rowsOf(batch)) this.context.txn.delete(this.#encode(key));
    });
  }

  #encode(keyValues: Row): Key {
    return this.#prefix + encodeKey(this.#keyTypes, keyValues);
  }

  #keyOf(row: Row): Key {
    return this.#encode(this.#keyColumns.map(({ field }) => row[field] ?? null));
  }

  async #add(rows: readonly Row[]): Promise<void> {
    const { txn } = this.context;
    const keys = rows.map((row) => this.#keyOf(row));
    const existing = await txn.get(keys);
    const added = new Set<Key>();
    keys.forEach((key, index) => {
      const row = nth(rows, index);
      if (existing[index] || added.has(key)) throw this.#duplicate(row);
      added.add(key);
      txn.put(key, encodeRow(this.table.columns, row));
    });
  }

  #duplicate(row: Row) {
    const names = this.#keyColumns.map(({ name }) => name).join(', ');
    const values = this.#keyColumns
      .map(({ type, field }) => formatValue(type, row[field] ?? '', this.context.settings))
      .join(', ');
    return sqlError(
      'uniqueViolation',
      `duplicate key value violates unique constraint "${this.table.name}_pkey"`,
      { detail: `Key (${names})=(${values}) already exists.` },
    );
  }
}
