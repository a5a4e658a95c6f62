/** `COPY` from and to files, or the client. */
import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { CopyStmt, Node } from 'libpg-query';
import { SqlError, sqlError, unsupported } from '../../catalog/errors.ts';
import type { ColumnDefinition, TableDefinition } from '../../catalog/schema/objects.ts';
import { requirePrivilege, requireSuperuser } from '../../catalog/schema/privileges.ts';
import type { Field } from '../../catalog/types.ts';
import type { RowSource } from '../connector.ts';
import { actorOf } from '../environment.ts';
import { Query } from '../exec/query.ts';
import { planWithPartials } from '../partials/reuse.ts';
import type { Plan, Table } from '../plan/nodes.ts';
import { nth, passThrough, project } from '../plan/build.ts';
import { scanOf } from '../sql/bind/from.ts';
import { castOutputs, settleOutputs } from '../sql/bind/outputs.ts';
import type { Scope } from '../sql/bind/scope.ts';
import { bindWhere } from '../sql/bind/select.ts';
import { columnsOf } from '../plan/traverse.ts';
import { match, namesOf, required } from '../sql/parse.ts';
import type { Completion, CopyChannel, StatementContext } from './context.ts';
import { isForeign } from './foreign/sources.ts';
import { SourceWriter } from './foreign/writer.ts';
import { readOptions } from './options.ts';
import { loadedValue, storedRows, targetColumns } from './writes/rows.ts';
import { scopeFor } from './scope.ts';
import { asTable, requireTable } from './tables.ts';
import { insertRows } from './writes/store.ts';

async function copiedColumns(
  statement: CopyStmt,
  context: StatementContext,
): Promise<[TableDefinition, ColumnDefinition[]]> {
  const table = requireTable(required(statement.relation), context);
  requirePrivilege(actorOf(context), statement.is_from ? 'INSERT' : 'SELECT', table);
  const names = namesOf(statement.attlist).map((name) => ({ name }));
  return [table, targetColumns(table, names)];
}

/** Where the rows of `COPY FROM` go. */
interface Destination {
  readonly name: string;
  readonly targets: readonly Field[];
  readonly shape: (rows: Plan) => Plan;
  readonly write: (rows: RowSource) => Promise<number>;
}

async function destinationOf(
  statement: CopyStmt,
  scope: Scope,
  context: StatementContext,
): Promise<Destination> {
  const written = required(statement.relation);
  const name = required(written.relname);
  if (isForeign(written, context)) {
    const source = await SourceWriter.open(written, context);
    const targets = source.columnsNamed(namesOf(statement.attlist).map((name) => ({ name })));
    for (const { name } of targets) scope.binder.foreignNames.add(name);
    return {
      name,
      targets,
      shape: (rows) => source.shaped(rows, targets, scope.binder),
      write: (rows) => source.write(rows, targets, context),
    };
  }
  const [table, targets] = await copiedColumns(statement, context);
  return {
    name,
    targets,
    shape: (rows) => storedRows(rows, targets, table, scope),
    write: (rows) => insertRows(table, rows, context),
  };
}

async function copyFrom(
  statement: CopyStmt,
  open: (targets: readonly Field[]) => Promise<Table>,
  scope: Scope,
  context: StatementContext,
): Promise<number> {
  const { binder } = scope;
  const { name, targets, shape, write } = await destinationOf(statement, scope, context);
  const file = await open(targets);
  const typed = castOutputs(scanOf(file, binder), binder, (field, index) =>
    loadedValue(field, nth(targets, index), binder.coercer),
  );
  const columns = columnsOf(typed).map((column, at) => ({
    ...column,
    name: nth(targets, at).name,
  }));
  const names = { columns, relations: [{ name, columns }] };
  const wanted = bindWhere(typed, statement.whereClause, { ...scope, ...names });
  return write(await Query.plan(shape(wanted), binder.ids, context)).catch(
    async (error: unknown) => {
      // The first NULL in the file may be in a row that the condition leaves out.
      const isSought =
        error instanceof SqlError && !(statement.whereClause && error.is('notNullViolation'));
      throw isSought ? await context.connectors.files.locate(file, error, context) : error;
    },
  );
}

async function bindCopiedRows(statement: CopyStmt, scope: Scope, context: StatementContext) {
  const { binder } = scope;
  if (statement.query) {
    const query = match(statement.query, 'SelectStmt');
    if (!query) throw unsupported('COPY of a statement that is not a query');
    return settleOutputs(binder.query(query, scope), binder);
  }
  const [table, targets] = await copiedColumns(statement, context);
  const scan = scanOf(asTable(table), binder);
  const columns = targets.map((target) => nth(scan.columns, table.columns.indexOf(target)));
  return project(scan, columns.map(passThrough));
}

async function planCopiedRows(statement: CopyStmt, scope: Scope, context: StatementContext) {
  return planWithPartials(
    await bindCopiedRows(statement, scope, context),
    scope.binder.ids,
    context,
  );
}

async function copyWithFile(
  statement: CopyStmt,
  path: string,
  scope: Scope,
  context: StatementContext,
): Promise<number> {
  requireSuperuser(actorOf(context), 'COPY to or from a file');
  const { files } = context.connectors;
  const options = readOptions(statement.options);
  if (statement.is_from) {
    return copyFrom(
      statement,
      (targets) => files.open(path, options, targets, context),
      scope,
      context,
    );
  }
  return files.write(path, options, await planCopiedRows(statement, scope, context), context);
}

/** What the client sends goes to disk first, where the readers of files take it from. */
async function copyWithClient(
  statement: CopyStmt,
  client: CopyChannel,
  scope: Scope,
  context: StatementContext,
): Promise<number> {
  const { files } = context.connectors;
  const options = readOptions(statement.options);
  if (!statement.is_from) {
    const query = await planCopiedRows(statement, scope, context);
    const layout = files.layout(options, query.fields);
    return client.send(query.fields.length, (write) =>
      query.encode({ kind: 'CopyData', layout }, write),
    );
  }
  const path = join(context.temporaryDirectory, randomUUID());
  const open = (targets: readonly Field[]) =>
    files.receive(() => client.receive(targets.length), path, options, targets, context);
  try {
    return await copyFrom(statement, open, scope, context);
  } finally {
    await rm(path, { force: true });
  }
}

/** What is not ours to store is copied out by a query. */
function withForeignQuery(statement: CopyStmt, context: StatementContext): CopyStmt {
  const { relation, is_from: isFrom, attlist = [{ A_Star: {} }] } = statement;
  if (isFrom || !relation || !isForeign(relation, context)) return statement;
  const targetList = attlist.map((name): Node => {
    return { ResTarget: { val: { ColumnRef: { fields: [name] } } } };
  });
  const fromClause = [{ RangeVar: relation }];
  return { ...statement, query: { SelectStmt: { targetList, fromClause } } };
}

export async function runCopy(written: CopyStmt, context: StatementContext): Promise<Completion> {
  const statement = withForeignQuery(written, context);
  const path = statement.filename;
  if (statement.is_program) throw sqlError('insufficientPrivilege', 'COPY cannot run programs');
  const scope = await scopeFor([statement.query, statement.whereClause], context);
  if (path !== undefined)
    return { command: 'COPY', rowCount: await copyWithFile(statement, path, scope, context) };
  if (!context.copy) throw unsupported('COPY with STDIN or STDOUT over HTTP');
  return {
    command: 'COPY',
    rowCount: await copyWithClient(statement, context.copy, scope, context),
  };
}
