/** Table definitions. They are versioned keys, so a snapshot has one schema and DDL is atomic. */
import { sqlError } from './errors.ts';
import { deserialize, serialize } from './serial.ts';
import { prefixRange } from './store/key-value.ts';
import type { Transaction } from './txn/transaction.ts';
import type { Field } from './types.ts';
import { nameKey, NEXT_TABLE_ID_KEY, schemaPrefix } from './keyspace.ts';

export const DEFAULT_SCHEMA = 'public';

export interface ColumnDefinition extends Field {
  /** Names the column in stored data. Never reused within a table. */
  readonly id: number;
  readonly notNull: boolean;
  /** Belongs to the table's storage; queries cannot name it. */
  readonly hidden?: boolean;
}

export interface TableDefinition {
  /** Names the table in stored data. Never reused. */
  readonly id: number;
  /** Rises with every change to this definition. */
  readonly version: number;
  readonly schema: string;
  readonly name: string;
  /** The kind of table, as named after `USING`. */
  readonly kind: string;
  readonly columns: readonly ColumnDefinition[];
  /** Column ids, in key order. Empty where there is no key. */
  readonly primaryKey: readonly number[];
}

export type NewTable = Omit<TableDefinition, 'id' | 'version'>;

export async function findTable(
  txn: Transaction,
  schema: string,
  name: string,
): Promise<TableDefinition | undefined> {
  const [stored] = await txn.get([nameKey(schema, name)]);
  return stored && deserialize<TableDefinition>(stored);
}

export async function listTables(txn: Transaction, schema: string): Promise<TableDefinition[]> {
  const tables: TableDefinition[] = [];
  for await (const page of txn.scan(prefixRange(schemaPrefix(schema)))) {
    for (const { value } of page) tables.push(deserialize<TableDefinition>(value));
  }
  return tables;
}

export async function createTable(txn: Transaction, table: NewTable): Promise<TableDefinition> {
  const key = nameKey(table.schema, table.name);
  const [existing, nextId] = await txn.get([key, NEXT_TABLE_ID_KEY]);
  if (existing) throw sqlError('duplicateTable', `relation "${table.name}" already exists`);
  const definition = { ...table, id: nextId ? deserialize<number>(nextId) : 1, version: 1 };
  txn.put(NEXT_TABLE_ID_KEY, serialize(definition.id + 1));
  txn.put(key, serialize(definition));
  return definition;
}

export function dropTable(txn: Transaction, table: TableDefinition): void {
  txn.delete(nameKey(table.schema, table.name));
}
