/** Stored tables as statements and plans need them. */
import { sqlError, unsupported } from '../../catalog/errors.ts';
import { placeOfColumn, type TableDefinition } from '../../catalog/schema/objects.ts';
import type { Transaction } from '../../catalog/txn/transaction.ts';
import type { TableKind } from '../table-kind.ts';
import type { Connectors } from '../connectors.ts';
import type { Environment } from '../environment.ts';
import { type QualifiedName, requireRelation } from '../names.ts';
import type { Table } from '../plan/nodes.ts';
import { at } from '../sql/parse.ts';

/** Checks no privilege on the table itself. */
export function requireTable(name: QualifiedName, context: Environment): TableDefinition {
  const relation = requireRelation(name, context);
  if (relation.object === 'table') return relation;
  if (relation.object === 'system table') {
    throw sqlError(
      'insufficientPrivilege',
      `permission denied: "${name.relname}" is a system catalog`,
    );
  }
  throw sqlError('wrongObjectType', `"${name.relname}" is not a table`, at(name));
}

export function kindOfTable(
  { kind }: { kind: string },
  context: { readonly connectors: Connectors },
): TableKind {
  const found = context.connectors.tableKinds.get(kind);
  if (found) return found;
  const kinds = [...context.connectors.tableKinds.keys()].join(', ');
  throw unsupported(`the table kind "${kind}"`, { hint: `The kinds are ${kinds}.` });
}

/** `keepsRoot` is false where the whole hierarchy that the table is interleaved in goes too. */
export async function dropStorage(
  table: TableDefinition,
  context: { readonly connectors: Connectors; readonly txn: Transaction },
  keepsRoot = true,
): Promise<void> {
  const kind = kindOfTable(table, context);
  if (table.interleaving && keepsRoot) await kind.evict?.(table, context.txn);
  kind.drop(table, context.txn);
}

/** Whether its rows are appended in bulk, and never reach the coordinator. */
export function takesBulk(table: TableDefinition, context: { connectors: Connectors }) {
  return 'append' in kindOfTable(table, context).writes;
}

/** For what must find single rows by their keys. */
export function requireRowStore(
  table: TableDefinition,
  feature: string,
  context: { connectors: Connectors },
): void {
  if (!takesBulk(table, context)) return;
  const hint = 'Create the table USING spanner.';
  throw unsupported(`${feature} on a ${table.kind} table`, { hint });
}

export function asTable(definition: TableDefinition): Table<TableDefinition> {
  const { id, kind, name, columns, rowKey } = definition;
  return {
    connector: kind,
    oid: id,
    name,
    fields: columns.map(({ name, type, hidden }) => ({ name, type, hidden })),
    key: rowKey.length > 0 ? rowKey.map((column) => placeOfColumn(definition, column)) : undefined,
    folds: columns.some(({ fold }) => fold) ? columns.map(({ fold }) => fold) : undefined,
    handle: definition,
  };
}
