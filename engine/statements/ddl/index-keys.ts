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
import type { Connectors } from '../../connectors.ts';
import { kindOfTable } from '../tables.ts';

/** An index entry leads to its row by the row's key, which some kinds of table do without. */
export function requireKeyed({ rowKey, kind }: TableDefinition, feature: string): void {
  if (rowKey.length > 0) return;
  throw unsupported(`${feature} on a ${kind} table`, { hint: 'Create the table USING spanner.' });
}

/** Without a method, the index is a B-tree. */
export function requireIndexable(
  table: TableDefinition,
  method: string | undefined,
  context: { readonly connectors: Connectors },
): void {
  const { indexMethods: own = [] } = kindOfTable(table, context);
  if (method === undefined) {
    if (own.length === 0 || table.rowKey.length > 0) return requireKeyed(table, 'an index');
    const hint = `Create the index USING ${own.join(' or ')}, or the table USING spanner.`;
    throw unsupported(`a B-tree index on a ${table.kind} table`, { hint });
  }
  if (own.includes(method)) return;
  const kinds = [...context.connectors.tableKinds.values()];
  const others = kinds.filter(({ indexMethods }) => indexMethods?.includes(method));
  if (others.length === 0) throw unsupported(`the index method "${method}"`);
  throw unsupported(`the index method "${method}" on a ${table.kind} table`, {
    hint: `Create the table USING ${others.map(({ name }) => name).join(' or ')}.`,
  });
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
