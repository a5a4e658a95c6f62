/** Finds the stored table that a name means. */
import type { RangeVar } from 'libpg-query';
import { sqlError, unsupported } from '../../catalog/errors.ts';
import {
  DEFAULT_SCHEMA,
  findTable,
  listTables,
  type TableDefinition,
} from '../../catalog/tables.ts';
import type { TableKind } from '../connector.ts';
import type { Table } from '../plan/nodes.ts';
import { nearMiss } from '../sql/near-miss.ts';
import { at, required } from '../sql/parse.ts';
import type { StatementContext } from './context.ts';

export const DATABASE_NAME = 'pitlane';

export function qualifiedName(parts: readonly string[]): RangeVar {
  const [relname, schemaname, catalogname] = parts.toReversed();
  return { relname, schemaname, catalogname };
}

export function shownName({ catalogname, schemaname, relname }: RangeVar): string {
  return [catalogname, schemaname, relname].filter(Boolean).join('.');
}

/** The schemas to look in, in order. */
function schemasFor(name: RangeVar, { settings }: StatementContext): readonly string[] {
  if (name.catalogname !== undefined && name.catalogname !== DATABASE_NAME) {
    throw unsupported(`the cross-database reference "${shownName(name)}"`, at(name));
  }
  const schemas = name.schemaname === undefined ? settings.search_path : [name.schemaname];
  return schemas.filter((schema) => schema === DEFAULT_SCHEMA);
}

export function schemaToCreateIn(name: RangeVar, context: StatementContext): string {
  const [schema] = schemasFor(name, context);
  if (schema !== undefined) return schema;
  const message = name.schemaname
    ? `schema "${name.schemaname}" does not exist`
    : 'no schema has been selected to create in';
  throw sqlError('invalidSchemaName', message, at(name));
}

export async function lookUpTable(name: RangeVar, context: StatementContext) {
  for (const schema of schemasFor(name, context)) {
    const table = await findTable(context.txn, schema, required(name.relname));
    if (table) return table;
  }
  return undefined;
}

export async function undefinedTable(
  name: RangeVar,
  context: StatementContext,
  others: string[] = [],
) {
  const names = [...others];
  for (const schema of schemasFor(name, context)) {
    for (const table of await listTables(context.txn, schema)) names.push(table.name);
  }
  return sqlError('undefinedTable', `relation "${shownName(name)}" does not exist`, {
    ...at(name),
    ...nearMiss(required(name.relname), names),
  });
}

export async function requireTable(name: RangeVar, context: StatementContext) {
  const table = await lookUpTable(name, context);
  if (!table) throw await undefinedTable(name, context);
  return table;
}

export function kindOfTable({ kind }: { kind: string }, context: StatementContext): TableKind {
  const found = context.connectors.tableKinds.get(kind);
  if (found) return found;
  const kinds = [...context.connectors.tableKinds.keys()].join(', ');
  throw unsupported(`the table kind "${kind}"`, { hint: `The kinds are ${kinds}.` });
}

export function asTable(definition: TableDefinition): Table<TableDefinition> {
  const { kind, name, columns, primaryKey } = definition;
  const key = primaryKey.map((id) => columns.findIndex((column) => column.id === id));
  return {
    connector: kind,
    name,
    fields: columns,
    key: key.length > 0 ? key : undefined,
    handle: definition,
  };
}
