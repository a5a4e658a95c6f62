/** What an index can be made of, and what it is made of. */
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import type {
  ColumnDefinition,
  IndexDefinition,
  IndexKey,
  StoredExpression,
  TableDefinition,
} from '../../../catalog/schema/objects.ts';
import { type SqlType, typeName } from '../../../catalog/types.ts';
import { isKeyType } from '../../../catalog/values/key-codec.ts';

/** An index entry leads to its row by the row's key, which some kinds of table do without. */
export function requireKeyed({ rowKey, kind }: TableDefinition, feature: string): void {
  if (rowKey.length > 0) return;
  throw unsupported(`${feature} on a ${kind} table`, { hint: 'Create the table USING spanner.' });
}

export function requireKeyType(type: SqlType): SqlType {
  if (isKeyType(type)) return type;
  if (type.kind === 'jsonb' || type.kind === 'quotient') {
    const what = type.kind === 'jsonb' ? 'jsonb' : 'a quotient';
    throw unsupported(`an index on ${what}`, { hint: 'Index a cast of it to text or numeric.' });
  }
  const message = `data type ${typeName(type)} has no default operator class for access method "btree"`;
  throw sqlError('undefinedObject', message);
}

export function columnKey({ id, type }: ColumnDefinition): IndexKey {
  return { column: id, type: requireKeyType(type), descending: false, nullsFirst: false };
}

/** The ids of the keys that are plain columns. */
export function keyColumnsOf({ keys }: IndexDefinition): number[] {
  return keys.flatMap((key) => ('column' in key ? key.column : []));
}

export function expressionsOfIndex({ keys, predicate }: IndexDefinition): StoredExpression[] {
  const computed = keys.flatMap((key) => ('expression' in key ? key.expression : []));
  return predicate ? [...computed, predicate] : computed;
}

export function indexUses(index: IndexDefinition, column: number): boolean {
  const pinned = expressionsOfIndex(index).flatMap(({ columns }) => columns.map(({ id }) => id));
  return [...keyColumnsOf(index), ...index.include, ...pinned].includes(column);
}
