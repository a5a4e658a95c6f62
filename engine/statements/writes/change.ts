/** `UPDATE` and `DELETE`: a query finds the keys of the rows, and the table's kind changes them. */
import type { DeleteStmt, Node, ResTarget, UpdateStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import { nth, project, reference } from '../../plan/build.ts';
import type { Expr, Plan } from '../../plan/nodes.ts';
import { scanItem, scanOf } from '../../sql/bind/from.ts';
import { bindWith } from '../../sql/bind/query.ts';
import { forClause, innerScope, type Scope } from '../../sql/bind/scope.ts';
import { bindWhere } from '../../sql/bind/select.ts';
import { at, expect, match, refuse, required } from '../../sql/parse.ts';
import type { BoundStatement, StatementContext } from '../context.ts';
import { storedValue, targetColumns } from './rows.ts';
import { scopeFor } from '../scope.ts';
import { asTable, kindOfTable, requireTable } from '../tables.ts';

/** The key of each row that the statement picks, followed by whatever `more` makes of the row. */
function bindChangedRows(
  statement: UpdateStmt | DeleteStmt,
  definition: TableDefinition,
  outer: Scope,
  more: (row: readonly Expr[], scope: Scope) => Expr[],
): Plan {
  return bindWith(statement.withClause, innerScope(outer), (empty) => {
    const { ids } = empty.binder;
    const table = asTable(definition);
    const scan = scanOf(table, empty.binder);
    const { relations, columns } = scanItem(scan, definition.name, statement.relation?.alias);
    const scope = { ...empty, relations, columns };
    const row = scan.columns.map(reference);
    const key = (table.key ?? []).map((field) => ids.assign('key', nth(row, field)));
    const values = more(row, scope).map((expr) => ids.assign('value', expr));
    return project(bindWhere(scan, statement.whereClause, scope), [...key, ...values]);
  });
}

/** What one column is set to, which in `SET (a, b) = (1, 2)` is a part of the right side. */
function assignedNode(target: ResTarget): Node {
  refuse({ 'assigning to part of a column': target.indirection }, target);
  const multiple = match(target.val, 'MultiAssignRef');
  if (!multiple) return required(target.val);
  const values = match(multiple.source, 'RowExpr')?.args;
  if (!values) throw unsupported('setting several columns from a subquery', at(target));
  if (values.length === multiple.ncolumns) return nth(values, required(multiple.colno) - 1);
  throw sqlError('syntaxError', 'number of columns does not match number of values', at(target));
}

function bindNewRow(
  statement: UpdateStmt,
  table: TableDefinition,
  row: readonly Expr[],
  scope: Scope,
) {
  const written = required(statement.targetList).map((node) => expect(node, 'ResTarget'));
  const names = written.map((target) => ({ name: required(target.name), where: at(target) }));
  const again = names.find(
    ({ name }, index) => names.findIndex((each) => each.name === name) < index,
  );
  if (again) {
    throw sqlError(
      'syntaxError',
      `multiple assignments to same column "${again.name}"`,
      again.where,
    );
  }
  const targets = targetColumns(table, names);
  return table.columns.map((column, field) => {
    const target = written[targets.indexOf(column)];
    if (!target) return nth(row, field);
    const node = assignedNode(target);
    const value = match(node, 'SetToDefault')
      ? undefined
      : scope.binder.expr(node, forClause(scope, 'UPDATE'));
    return storedValue(value, column, table, scope);
  });
}

export async function bindUpdate(
  statement: UpdateStmt,
  context: StatementContext,
): Promise<BoundStatement> {
  refuse({ 'UPDATE with FROM': statement.fromClause, RETURNING: statement.returningClause });
  const table = requireTable(required(statement.relation), context);
  const kind = kindOfTable(table, context);
  const update = kind.update?.bind(kind);
  if (!update) throw unsupported(`UPDATE on a ${table.kind} table`, at(statement.relation));
  const scope = await scopeFor(statement, context);
  return {
    plan: bindChangedRows(statement, table, scope, (row, inner) =>
      bindNewRow(statement, table, row, inner),
    ),
    binder: scope.binder,
    action: `Update ${table.name}`,
    run: async (query) => ({ command: 'UPDATE', rowCount: await update(table, query, context) }),
  };
}

export async function bindDelete(
  statement: DeleteStmt,
  context: StatementContext,
): Promise<BoundStatement> {
  refuse({ 'DELETE with USING': statement.usingClause, RETURNING: statement.returningClause });
  const table = requireTable(required(statement.relation), context);
  const kind = kindOfTable(table, context);
  const remove = kind.delete?.bind(kind);
  if (!remove) throw unsupported(`DELETE on a ${table.kind} table`, at(statement.relation));
  const scope = await scopeFor(statement, context);
  return {
    plan: bindChangedRows(statement, table, scope, () => []),
    binder: scope.binder,
    action: `Delete from ${table.name}`,
    run: async (query) => ({ command: 'DELETE', rowCount: await remove(table, query, context) }),
  };
}
