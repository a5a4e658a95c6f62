/** `CREATE FOREIGN TABLE` and `IMPORT FOREIGN SCHEMA`. */
import type { ColumnDef, CreateForeignTableStmt, ImportForeignSchemaStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import {
  FILES_SERVER_ID,
  type ForeignColumn,
  type ForeignTableDefinition,
  type ServerDefinition,
} from '../../../catalog/schema/objects.ts';
import { requirePrivilege, requireSuperuser } from '../../../catalog/schema/privileges.ts';
import { actorOf } from '../../environment.ts';
import { requireServer } from '../../names.ts';
import type { Table } from '../../plan/nodes.ts';
import { meantBy } from '../../sql/identifiers.ts';
import { at, atNode, expect, match, refuse, required } from '../../sql/parse.ts';
import type { RemoteName } from '../../wrapper.ts';
import type { Completion, StatementContext } from '../context.ts';
import { columnType, requireStorable } from '../ddl/columns.ts';
import { notice } from '../ddl/notices.ts';
import { claimName, ensureSchema, newRelation, schemaFor } from '../ddl/placement.ts';
import { allowOnly, changedOptions, checkTableOptions } from './options.ts';
import { openForeignTable, wrapperNamed } from './sources.ts';

const TABLES_OPENED_AT_ONCE = 8;

const NOT_OURS = { hint: 'The source keeps its own constraints and defaults.' };

export function declareForeignColumn(
  written: ColumnDef,
  id: number,
  context: StatementContext,
): ForeignColumn {
  const clauses = (written.constraints ?? []).map((node) => expect(node, 'Constraint'));
  const other = clauses.find(({ contype = '' }) => !/^CONSTR_(NOT)?NULL$/.test(contype));
  if (other)
    throw unsupported('a constraint or default on a foreign table', { ...at(other), ...NOT_OURS });
  return {
    id,
    name: required(written.colname),
    type: columnType(written, context),
    notNull: clauses.some(({ contype }) => contype === 'CONSTR_NOTNULL'),
    options: changedOptions({}, written.fdwoptions),
  };
}

/** Each names its field, so that it can be renamed. */
function columnsLike({ fields }: Table): ForeignColumn[] {
  return fields.map(({ name, type }, place) => {
    return { id: place + 1, name, type, notNull: false, options: { column_name: name } };
  });
}

function usableServer(name: string, context: StatementContext): ServerDefinition {
  const server = requireServer(name, context);
  const actor = actorOf(context);
  if (server.id === FILES_SERVER_ID) requireSuperuser(actor, 'create a foreign table on files');
  else requirePrivilege(actor, 'USAGE', server);
  return server;
}

function define(
  table: Omit<ForeignTableDefinition, 'object' | 'lastColumnId'>,
  { catalog }: StatementContext,
): void {
  requireStorable(table.columns);
  catalog.put({ ...table, object: 'foreign table', lastColumnId: table.columns.length });
}

/** With columns declared, the source is not reached. With none, it gives those that it has now. */
export async function runCreateForeignTable(
  statement: CreateForeignTableStmt,
  context: StatementContext,
): Promise<Completion> {
  const completion = { command: 'CREATE FOREIGN TABLE' };
  const { relation, tableElts = [], inhRelations, if_not_exists } = required(statement.base);
  refuse({ 'a foreign table that inherits or is a partition': inhRelations });
  const written = required(relation);
  const schema = await schemaFor(written, context);
  const server = usableServer(required(statement.servername), context);
  if (!claimName(schema.id, written.relname, if_not_exists, context)) return completion;
  const declared = tableElts.map((node, place) => {
    const column = match(node, 'ColumnDef');
    if (column) return declareForeignColumn(column, place + 1, context);
    if (match(node, 'TableLikeClause')) throw unsupported('LIKE in a foreign table');
    throw unsupported('a constraint on a foreign table', { ...atNode(node), ...NOT_OURS });
  });
  const table: ForeignTableDefinition = {
    ...(await newRelation(schema.id, written.relname, context)),
    object: 'foreign table',
    server: server.id,
    options: changedOptions({}, statement.options),
    columns: declared,
    lastColumnId: declared.length,
  };
  checkTableOptions(table, context);
  ensureSchema(schema, context);
  const columns =
    declared.length > 0 ? declared : columnsLike(await openForeignTable(table, context));
  define({ ...table, columns }, context);
  return completion;
}

/** As in PostgreSQL, a listed name that the source lacks is no error. */
function chosenTables(
  all: readonly RemoteName[],
  { list_type: listType, table_list: list = [] }: ImportForeignSchemaStmt,
  context: StatementContext,
): RemoteName[] {
  const listed = list.flatMap((node) => {
    const name = required(expect(node, 'RangeVar').relname);
    const [table, another] = meantBy(name, all);
    if (another) throw sqlError('ambiguousAlias', `table reference "${name}" is ambiguous`);
    if (!table) notice(context, `relation "${name}" does not exist on the server, skipping`);
    return table ?? [];
  });
  const wantsListed = listType === 'FDW_IMPORT_SCHEMA_LIMIT_TO';
  return all.filter((table) => listed.includes(table) === wantsListed);
}

export async function runImport(
  statement: ImportForeignSchemaStmt,
  context: StatementContext,
): Promise<Completion> {
  const server = usableServer(required(statement.server_name), context);
  const wrapper = wrapperNamed(server.wrapper, context);
  const schema = await schemaFor({ schemaname: statement.local_schema }, context);
  allowOnly(changedOptions({}, statement.options), []);
  const remote = required(statement.remote_schema);
  const all = await wrapper.listTables(server, remote, context);
  if (!all) {
    const message = `schema "${remote}" is not present on foreign server "${server.name}"`;
    throw sqlError('foreignSchemaNotFound', message);
  }
  const waiting = chosenTables(all, statement, context);
  for (const { name } of waiting) claimName(schema.id, name, false, context);
  ensureSchema(schema, context);
  while (waiting.length > 0) {
    const names = waiting.splice(0, TABLES_OPENED_AT_ONCE);
    const tables = await Promise.all(names.map((name) => wrapper.openTable(server, name, context)));
    for (const [place, { schema: schema_name, name }] of names.entries()) {
      // One that has been dropped since it was listed is passed over.
      const table = tables[place];
      if (!table) continue;
      const relation = await newRelation(schema.id, name, context);
      const options = { schema_name, table_name: name };
      define({ ...relation, server: server.id, options, columns: columnsLike(table) }, context);
    }
  }
  return { command: 'IMPORT FOREIGN SCHEMA' };
}
