/** Opens what a three-part name or a foreign table stands for, as it is now. */
import { sqlError } from '../../../catalog/errors.ts';
import {
  FILES,
  FILES_SERVER_ID,
  type ForeignTableDefinition,
  type ServerDefinition,
} from '../../../catalog/schema/objects.ts';
import { requirePrivilege } from '../../../catalog/schema/privileges.ts';
import type { Environment } from '../../environment.ts';
import { findRelation, type QualifiedName, serverOf, shownName } from '../../names.ts';
import type { Table } from '../../plan/nodes.ts';
import { nearMiss } from '../../sql/near-miss.ts';
import { at, required } from '../../sql/parse.ts';
import type { Wrapper } from '../../wrapper.ts';
import type { StatementContext } from '../context.ts';
import { sourceName } from './columns.ts';

export type Source =
  | { readonly server: ServerDefinition; readonly name: QualifiedName }
  | { readonly table: ForeignTableDefinition };

/** By which the binder finds what was opened. */
export function keyOf(source: Source): string {
  if ('table' in source) return String(source.table.id);
  return JSON.stringify([source.server.id, source.name.schemaname, source.name.relname]);
}

/** Whether it is a three-part name or a foreign table's. */
export function isForeign(name: QualifiedName, environment: Environment): boolean {
  if (serverOf(name, environment)) return true;
  return findRelation(name, environment)?.object === 'foreign table';
}

export function wrapperNamed(name: string, { connectors }: StatementContext): Wrapper {
  const wrapper = connectors.wrappers.get(name);
  if (wrapper) return wrapper;
  if (name === FILES) {
    throw sqlError('featureNotSupported', 'files have one built-in server, with no schemas', {
      hint: `Use read_csv and its kin, or CREATE FOREIGN TABLE … SERVER ${FILES}.`,
    });
  }
  throw sqlError('undefinedObject', `foreign-data wrapper "${name}" does not exist`, {
    hint: `The wrappers are ${[...connectors.wrappers.keys()].join(', ')}.`,
  });
}

/** A session that reads the past may still see a server that is gone. */
function requirePresent({ id, name }: ServerDefinition, { catalog }: Environment): void {
  if (catalog.current.present?.objects.has(id) !== false) return;
  throw sqlError('undefinedObject', `server "${name}" no longer exists`);
}

/** Checks no privilege. */
export async function openServerTable(
  server: ServerDefinition,
  written: QualifiedName,
  context: StatementContext,
): Promise<Table> {
  requirePresent(server, context);
  const wrapper = wrapperNamed(server.wrapper, context);
  const [schema, name] = [required(written.schemaname), required(written.relname)];
  const table = await wrapper.openTable(server, { schema, name }, context);
  if (table) return table;
  const others = (await wrapper.listTables(server, schema, context))?.map((each) => each.name);
  const shown = shownName({ ...written, catalogname: server.name });
  throw sqlError('undefinedTable', `relation "${shown}" does not exist`, {
    ...at(written),
    ...(others ? nearMiss(name, others) : { detail: `The server has no schema "${schema}".` }),
  });
}

/**
 * A foreign table reaches its server with its owner's privilege, as a view does its tables. One on
 * files needs none, since only an administrator can have defined it.
 */
export async function openForeignTable(
  table: ForeignTableDefinition,
  context: StatementContext,
): Promise<Table> {
  const { options, columns } = table;
  if (table.server === FILES_SERVER_ID) {
    const declared = columns.map((column) => ({ name: sourceName(column), type: column.type }));
    return context.connectors.files.openDeclared(options, declared, context);
  }
  const catalog = context.catalog.current;
  const server = catalog.get('server', table.server);
  context.catalog.use(server.id);
  requirePrivilege({ role: catalog.get('role', table.owner), catalog }, 'USAGE', server);
  const schemaname =
    options.schema_name ??
    wrapperNamed(server.wrapper, context).defaultSchema?.(server.options) ??
    catalog.get('schema', table.schema).name;
  return openServerTable(
    server,
    { schemaname, relname: options.table_name ?? table.name },
    context,
  );
}
