/** Takes one statement's changes to one table, and upholds all that concerns that table alone. */
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { sqlError } from '../../../catalog/errors.ts';
import {
  type IndexDefinition,
  placeOfColumn,
  type TableDefinition,
} from '../../../catalog/schema/objects.ts';
import { andThen, type Soon } from '../../../catalog/soon.ts';
import type { Key } from '../../../catalog/store/key-value.ts';
import { encodeKey } from '../../../catalog/values/key-codec.ts';
import type { Row } from '../../connector.ts';
import type { Collision, IndexedRow, RowChange, RowStore } from '../../table-kind.ts';
import { nth } from '../../plan/build.ts';
import { patienceOf } from '../../settings.ts';
import { showValues } from '../../sql/functions/writes.ts';
import { quoteIdentifier } from '../../sql/identifiers.ts';
import type { StatementContext } from '../context.ts';
import { kindOfTable } from '../tables.ts';
import { Holding } from './holding.ts';
import { KeyViolation } from './key-violation.ts';
import { mayShowRows, namesOfColumns } from './row-rules.ts';
import { checkRows, rulesOf, type TableRules } from './table-rules.ts';

/** Other clients get a turn after this many rows. */
const MAX_BATCH_ROWS = 512;

/** For a table whose kind is known to keep rows one by one. */
export function openRows(table: TableDefinition, context: StatementContext): RowStore {
  const { writes } = kindOfTable(table, context);
  if ('open' in writes) return writes.open(table, context);
  throw new Error(`the rows of a ${table.kind} table cannot be opened`);
}

export class TableWriter {
  readonly store: RowStore;
  /** Tells a row from every other in the table. */
  readonly identify: (row: Row) => Key;
  readonly holding = new Holding('the keys and rows that it must remember');
  /** Updated rows that wait for others to move off their new keys. */
  #waiting: IndexedRow[] = [];

  private constructor(
    readonly table: TableDefinition,
    private readonly rules: TableRules,
    private readonly context: StatementContext,
  ) {
    this.store = openRows(table, context);
    const places = table.rowKey.map((id) => placeOfColumn(table, id));
    const types = places.map((place) => nth(table.columns, place).type);
    this.identify = (row) =>
      encodeKey(
        types,
        places.map((place) => nth(row, place)),
      );
  }

  static open(table: TableDefinition, context: StatementContext): Soon<TableWriter> {
    context.catalog.use(table.id);
    context.upkeep.noteWritten(table.id, context.txn);
    return andThen(rulesOf(table, context), (rules) => new TableWriter(table, rules, context));
  }

  /** Computes the generated columns of new rows, and checks each row by itself. */
  finish(proposed: readonly Row[]): Soon<IndexedRow[]> {
    const checked = checkRows(proposed, this.table, this.rules, this.context);
    return andThen(checked, (rows) => this.index(rows));
  }

  /** Gives finished rows their keys in the table's indexes. */
  index(rows: readonly Row[]): Soon<IndexedRow[]> {
    return andThen(this.rules.findKeys(rows, this.context), (entries) =>
      entries.map((entry, place) => {
        let end = 0;
        const keys = this.table.indexes.map((index) => {
          const start = end;
          end += 1 + index.keys.length;
          return entry[start] ? entry.slice(start + 1, end) : undefined;
        });
        return { values: nth(rows, place), keys };
      }),
    );
  }

  /** An updated key need be unique only at `settle`, so `SET id = id + 1` works. */
  async apply(changes: readonly RowChange[]): Promise<void> {
    if (changes.length > MAX_BATCH_ROWS) {
      for (let first = 0; first < changes.length; first += MAX_BATCH_ROWS) {
        await yieldToEventLoop();
        await this.apply(changes.slice(first, first + MAX_BATCH_ROWS));
      }
      return;
    }
    const collisions = await this.store.apply(changes);
    const spilling = this.#spill(changes.every(({ before }) => !before));
    if (spilling) await spilling;
    if (collisions.length === 0) return;
    const inserted = new Set(changes.map(({ before, after }) => (before ? undefined : after)));
    for (const collision of collisions) {
      if (inserted.has(collision.row)) throw this.#duplicate(collision);
      this.holding.add(collision.row.values);
      this.#waiting.push(collision.row);
    }
  }

  /** Enters rows in an index that is being built. Stops at the first whose key is taken. */
  async fillIndex(index: IndexDefinition, rows: readonly Row[]): Promise<Collision | undefined> {
    const collision = await this.store.fillIndex(index, await this.index(rows));
    await this.#spill(true);
    return collision;
  }

  get isSettled(): boolean {
    return this.#waiting.length === 0;
  }

  async settle(): Promise<void> {
    const waiting = this.#waiting;
    this.#waiting = [];
    if (waiting.length > 0) await this.apply(waiting.map((after) => ({ after })));
  }

  /** As in `Key (a, b)=(1, 2)`. */
  describeKey({ row, index }: Collision): string {
    const { table } = this;
    const names = index.keys.map((key) =>
      'column' in key
        ? quoteIdentifier(nth(table.columns, placeOfColumn(table, key.column)).name)
        : key.expression.sql,
    );
    const types = index.keys.map(({ type }) => type);
    const values = row.keys[table.indexes.indexOf(index)] ?? [];
    return `Key (${names.join(', ')})=${showValues(types, values, this.context.settings)}`;
  }

  #spill(hasOnlyAdded: boolean): Promise<void> | undefined {
    const { txn, settings, signal } = this.context;
    return txn.spill(() => patienceOf(settings, signal), hasOnlyAdded);
  }

  #duplicate(collision: Collision) {
    const message = `duplicate key value violates unique constraint "${collision.index.name}"`;
    const mayShow = mayShowRows(this.table, this.context);
    const detail = mayShow ? `${this.describeKey(collision)} already exists.` : undefined;
    const used = collision.index.keys.flatMap((key) =>
      'column' in key ? key.column : key.expression.columns.map(({ id }) => id),
    );
    return new KeyViolation(
      sqlError('uniqueViolation', message, { detail }),
      namesOfColumns(this.table, used),
      (row) => row === collision.row.values,
    );
  }
}
