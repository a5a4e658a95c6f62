/**
 * Checks what a Spanner table stores against its definition, a page at a time. The clauses are
 * those of Definition 4 in Rae et al. The two on constraints, 2 and 6, are the engine's to check.
 */
import { sqlError, toSqlError } from '../../catalog/errors.ts';
import { indexPrefix } from '../../catalog/keyspace.ts';
import type { IndexDefinition, TableDefinition } from '../../catalog/schema/objects.ts';
import { type Key, type KeyValueReader, prefixRange } from '../../catalog/store/key-value.ts';
import { discardedRanges } from '../../catalog/txn/collection.ts';
import { mergeRanges } from '../../catalog/txn/ranges.ts';
import { readKeys } from '../../catalog/txn/versions.ts';
import { rowDecoder } from '../../catalog/values/row-codec.ts';
import type { ConnectorContext, Row } from '../../engine/connector.ts';
import type { IndexedRow, Indexer } from '../../engine/table-kind.ts';
import { nth } from '../../engine/plan/build.ts';
import { showValues } from '../../engine/sql/functions/writes.ts';
import {
  entryKey,
  entryValue,
  indexOrder,
  isSecondary,
  keyOfRow,
  type KeyOrder,
  rowKeyOf,
  rowOrder,
  tableRange,
} from './keys.ts';
import { readOrder } from './reads.ts';

const hex = (key: Key) => Buffer.from(key, 'latin1').toString('hex');

export class Verification {
  readonly #rows: KeyOrder;
  readonly #decode: (stored: Uint8Array) => Row;

  constructor(
    private readonly table: TableDefinition,
    private readonly withKeys: Indexer,
    private readonly store: KeyValueReader,
    private readonly groups: readonly KeyValueReader[],
    private readonly context: ConnectorContext,
  ) {
    this.#rows = rowOrder(table);
    this.#decode = rowDecoder(table.columns);
  }

  async run(): Promise<void> {
    const { table } = this;
    const indexes = table.indexes.filter(isSecondary);
    const matched = indexes.map(() => 0);
    for await (const page of this.#pages(this.#rows, tableRange(table))) {
      const rows = await this.withKeys(page.map(({ key, value }) => this.#rowAt(key, value)));
      for (const [at, index] of indexes.entries())
        matched[at] = nth(matched, at) + (await this.#countEntered(index, rows));
    }
    for (const [at, index] of indexes.entries()) {
      let count = 0;
      for await (const page of this.#entriesOf(index)) count += page.length;
      if (count > nth(matched, at)) await this.#findOrphan(index);
    }
    // The store cannot tell of an index that this very transaction has dropped.
    if (!this.context.txn.hasWritten) await this.#findStray(indexes);
  }

  /** Clauses 1 and 7: each value among the rows is a row, and lies under its own key. */
  #rowAt(key: Key, stored: Uint8Array): Row {
    try {
      const row = this.#decode(stored);
      if (keyOfRow(this.#rows, row) === key) return row;
    } catch (error) {
      throw this.#damage(`the row at key ${hex(key)} cannot be read: ${toSqlError(error).message}`);
    }
    throw this.#damage(`the row at key ${hex(key)} belongs under another key`);
  }

  /** Clause 4: a public index is complete. Any other may lack entries. */
  async #countEntered(index: IndexDefinition, rows: readonly IndexedRow[]): Promise<number> {
    const wanted = rows.flatMap((row) => this.#entryOf(index, row) ?? []);
    const stored = await this.#get(wanted.map(({ key }) => key));
    const wrong = wanted.filter(({ value }, at) => !stored[at] || !value.equals(stored[at]));
    const [first] = wrong;
    if (!first || index.state) return wanted.length - wrong.length;
    const found = stored[wanted.indexOf(first)];
    const isOwn = found && rowKeyOf(this.#rows, found) === rowKeyOf(this.#rows, first.value);
    const fault = isOwn
      ? 'an outdated entry for'
      : found
        ? 'another row in place of'
        : 'no entry for';
    throw this.#damage(`index "${index.name}" has ${fault} ${this.#show(first.row)}`);
  }

  /** Clause 5: in any state, each entry is that of a row as it is now. */
  async #findOrphan(index: IndexDefinition): Promise<void> {
    for await (const page of this.#entriesOf(index)) {
      const stored = await this.#get(page.map(({ value }) => rowKeyOf(this.#rows, value)));
      const orphan = page.find((_, at) => !stored[at]);
      if (orphan) {
        const what = `an orphan entry at key ${hex(orphan.key)}, whose row does not exist`;
        throw this.#damage(`index "${index.name}" has ${what}`);
      }
      const rows = await this.withKeys(stored.flatMap((row) => (row ? [this.#decode(row)] : [])));
      for (const [at, row] of rows.entries()) {
        const [entry, { key, value }] = [this.#entryOf(index, row), nth(page, at)];
        if (entry?.key === key && entry.value.equals(value)) continue;
        const what = `an orphan entry, which no longer fits ${this.#show(row.values)}`;
        throw this.#damage(`index "${index.name}" has ${what}`);
      }
    }
  }

  /** Clause 3: each entry belongs to an index, or to a dropped one that awaits collection. */
  async #findStray(indexes: readonly IndexDefinition[]): Promise<void> {
    const { storage } = this.table;
    const { start, end } = prefixRange(indexPrefix(storage));
    const known = mergeRanges([
      ...indexes.map(({ id }) => prefixRange(indexPrefix(storage, id))),
      ...(await discardedRanges(this.groups)).filter(
        (each) => each.start >= start && each.end <= end,
      ),
    ]);
    const starts = [start, ...known.map((range) => range.end)];
    for (const [at, from] of starts.entries()) {
      const gap = { start: from, end: known[at]?.start ?? end };
      if (gap.start >= gap.end) continue;
      for await (const [entry] of this.context.txn.scan(gap))
        if (entry) throw this.#damage(`the entry at key ${hex(entry.key)} belongs to no index`);
    }
  }

  #entryOf(index: IndexDefinition, { values, keys }: IndexedRow) {
    const { table } = this;
    const own = keys[table.indexes.indexOf(index)];
    if (!own) return undefined;
    const [order, rowKey] = [indexOrder(table, index), keyOfRow(this.#rows, values)];
    const value = entryValue(table, order, values, rowKey);
    return { row: values, key: entryKey(order, own, this.#rows, rowKey), value };
  }

  #entriesOf(index: IndexDefinition) {
    const order = indexOrder(this.table, index);
    return this.#pages(order, prefixRange(order.prefix));
  }

  async *#pages(order: KeyOrder, range: { start: Key; end: Key }) {
    const { txn, signal } = this.context;
    for await (const page of readOrder(this.store, order, txn.view([range]))) {
      signal.throwIfAborted();
      yield page;
    }
  }

  /** The scans count as reads of all these keys, which the transaction need not remember singly. */
  #get(keys: readonly Key[]) {
    const { txn } = this.context;
    return txn.hasWritten ? txn.get(keys) : readKeys(this.store, keys, txn.view([]));
  }

  #show(row: Row): string {
    const { fields, types } = this.#rows;
    const names = fields.map((field) => nth(this.table.columns, field).name);
    const values = fields.map((field) => nth(row, field));
    return `the row (${names.join(', ')})=${showValues(types, values, this.context.settings)}`;
  }

  #damage(what: string) {
    return sqlError('dataCorrupted', `table "${this.table.name}" is damaged: ${what}`);
  }
}
