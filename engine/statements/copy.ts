/** `COPY` from and to files. */
import type { CopyStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../catalog/errors.ts';
import type { ColumnDefinition, TableDefinition } from '../../catalog/schema/objects.ts';
import { nth, passThrough, project } from '../plan/build.ts';
import { canCast } from '../sql/bind/coerce.ts';
import { scanOf } from '../sql/bind/from.ts';
import { castOutputs, settleOutputs } from '../sql/bind/outputs.ts';
import type { Scope } from '../sql/bind/scope.ts';
import { bindWhere } from '../sql/bind/select.ts';
import { columnsOf } from '../plan/traverse.ts';
import { match, namesOf, required } from '../sql/parse.ts';
import type { BoundStatement, StatementContext } from './context.ts';
import { readOptions } from './options.ts';
import { storedRows, targetColumns } from './writes/rows.ts';
import { scopeFor } from './scope.ts';
import { asTable, requireTable } from './tables.ts';
import { insertRows } from './writes/store.ts';

async function copiedColumns(
  statement: CopyStmt,
  context: StatementContext,
): Promise<[TableDefinition, ColumnDefinition[]]> {
  const table = requireTable(required(statement.relation), context);
  const names = namesOf(statement.attlist).map((name) => ({ name }));
  return [table, targetColumns(table, names)];
}

async function bindCopyFrom(
  statement: CopyStmt,
  path: string,
  scope: Scope,
  context: StatementContext,
): Promise<BoundStatement> {
  const { binder } = scope;
  const [table, targets] = await copiedColumns(statement, context);
  const options = readOptions(statement.options);
  const file = await context.connectors.files.open(path, options, targets, context);
  // Text may hold any type's text form. Other types must suit their column, as in an INSERT.
  const typed = castOutputs(scanOf(file, binder), binder, (field, index) => {
    const target = nth(targets, index);
    const isText = field.type.kind === 'text' && canCast(field.type, target.type, 'explicit');
    return isText ? binder.coercer.cast(field, target.type) : binder.coercer.assign(field, target);
  });
  const columns = columnsOf(typed).map((column, at) => ({
    ...column,
    name: nth(targets, at).name,
  }));
  const names = { columns, relations: [{ name: table.name, columns }] };
  const wanted = bindWhere(typed, statement.whereClause, { ...scope, ...names });
  return {
    plan: storedRows(wanted, targets, table, scope),
    binder,
    run: async (query) => ({
      command: 'COPY',
      rowCount: await insertRows(table, query, context),
    }),
  };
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

export async function bindCopy(
  statement: CopyStmt,
  context: StatementContext,
): Promise<BoundStatement> {
  const path = statement.filename;
  if (statement.is_program) throw sqlError('insufficientPrivilege', 'COPY cannot run programs');
  if (path === undefined) throw unsupported('COPY with STDIN or STDOUT');
  const scope = await scopeFor([statement.query, statement.whereClause], context);
  if (statement.is_from) return bindCopyFrom(statement, path, scope, context);
  const options = readOptions(statement.options);
  return {
    plan: await bindCopiedRows(statement, scope, context),
    binder: scope.binder,
    run: async (query) => ({
      command: 'COPY',
      rowCount: await context.connectors.files.write(path, options, query, context),
    }),
  };
}
