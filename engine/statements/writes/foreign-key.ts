/** One foreign key between two tables: finds either's rows by the other's keys, and its errors. */
import { SqlError, sqlError } from '../../../catalog/errors.ts';
import {
  type ForeignKeyDefinition,
  placeOfColumn,
  type TableDefinition,
} from '../../../catalog/schema/objects.ts';
import type { Key } from '../../../catalog/store/key-value.ts';
import { sameType, type SqlType } from '../../../catalog/types.ts';
import { compareValues } from '../../../catalog/values/compare.ts';
import { encodeNullableKey } from '../../../catalog/values/key-codec.ts';
import type { TextSettings, Value } from '../../../catalog/values/value.ts';
import type { Row } from '../../connector.ts';
import { nth } from '../../plan/build.ts';
import { castValue } from '../../sql/casts.ts';
import { showValues } from '../../sql/functions/writes.ts';
import type { StatementContext } from '../context.ts';
import { KeyViolation } from './key-violation.ts';
import { mayShowRows } from './row-rules.ts';
import { openRows } from './table-writer.ts';

/** The value of type `to` that equals this one, or NULL if that type has none. */
function twinOf(value: Value, from: SqlType, to: SqlType, settings: TextSettings): Value {
  if (value === null || sameType(from, to)) return value;
  try {
    const twin = castValue(value, { from, to, explicit: false }, settings);
    const back = castValue(twin, { from: to, to: from, explicit: false }, settings);
    return back !== null && compareValues(from, value, back) === 0 ? twin : null;
  } catch (error) {
    if (error instanceof SqlError) return null;
    throw error;
  }
}

/** The columns at one end of a foreign key. */
export class KeyEnd {
  readonly places: readonly number[];
  readonly types: readonly SqlType[];

  constructor(
    readonly table: TableDefinition,
    private readonly columns: readonly number[],
    private readonly context: StatementContext,
  ) {
    this.places = columns.map((id) => placeOfColumn(table, id));
    this.types = this.places.map((place) => nth(table.columns, place).type);
  }

  get names(): string[] {
    return this.places.map((place) => nth(this.table.columns, place).name);
  }

  keyOf(row: Row): Row {
    return this.places.map((place) => row[place] ?? null);
  }

  encode(key: Row): Key {
    return encodeNullableKey(this.types, key);
  }

  /** For each key, which has the types of `source`, the rows at this end that hold it. */
  async find(keys: readonly Row[], source: KeyEnd): Promise<Row[][]> {
    if (keys.length === 0) return [];
    const { catalog, settings } = this.context;
    catalog.use(this.table.id);
    const twins = keys.map((key) =>
      key.map((value, at) => twinOf(value, nth(source.types, at), nth(this.types, at), settings)),
    );
    const sought = twins.filter((key) => !key.includes(null));
    const found = await openRows(this.table, this.context).find(this.columns, sought);
    let next = 0;
    return twins.map((key) => (key.includes(null) ? [] : nth(found, next++)));
  }

  /** As in `Key (a, b)=(1, 2)`. */
  describe(key: Row): string {
    if (!mayShowRows(this.table, this.context)) return 'Key';
    return `Key (${this.names.join(', ')})=${showValues(this.types, key, this.context.settings)}`;
  }
}

export class ForeignKey {
  readonly child: KeyEnd;
  readonly parent: KeyEnd;

  constructor(
    readonly definition: ForeignKeyDefinition,
    tables: { readonly child: TableDefinition; readonly parent: TableDefinition },
    context: StatementContext,
  ) {
    this.child = new KeyEnd(tables.child, definition.columns, context);
    this.parent = new KeyEnd(tables.parent, definition.parentColumns, context);
  }

  /** Whether a child with this key must have a parent. Under `MATCH FULL`, none can match it. */
  needsParent(key: Row): boolean {
    return this.definition.matchFull ? key.some((value) => value !== null) : !key.includes(null);
  }

  /** Those of the child's keys that no parent holds. */
  async withoutParent(keys: readonly Row[]): Promise<Row[]> {
    const parents = await this.parent.find(keys, this.child);
    return keys.filter((_, place) => nth(parents, place).length === 0);
  }

  /** Fails if a child holds one of the parent's keys. */
  async requireUnreferenced(keys: readonly Row[]): Promise<void> {
    const children = await this.child.find(keys, this.parent);
    const key = keys.find((_, place) => nth(children, place).length > 0);
    if (!key) return;
    const child = this.child.table.name;
    throw sqlError(
      'foreignKeyViolation',
      `update or delete on table "${this.parent.table.name}" violates foreign key constraint "${this.definition.name}" on table "${child}"`,
      { detail: `${this.parent.describe(key)} is still referenced from table "${child}".` },
    );
  }

  missingParent(key: Row): SqlError {
    const detail = key.includes(null)
      ? 'MATCH FULL does not allow mixing of null and nonnull key values.'
      : `${this.child.describe(key)} is not present in table "${this.parent.table.name}".`;
    const error = sqlError(
      'foreignKeyViolation',
      `insert or update on table "${this.child.table.name}" violates foreign key constraint "${this.definition.name}"`,
      { detail },
    );
    const { child } = this;
    const encoded = child.encode(key);
    return new KeyViolation(
      error,
      child.names,
      (row) => child.encode(child.keyOf(row)) === encoded,
    );
  }
}
