/** `INSERT`. */
import type { InsertStmt, Node } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import {
  type ColumnDefinition,
  type TableDefinition,
  visibleColumns,
} from '../../../catalog/schema/objects.ts';
import type { Plan } from '../../plan/nodes.ts';
import { columnsOf } from '../../plan/traverse.ts';
import { bindWith, valuesRows } from '../../sql/bind/query.ts';
import { forClause, type Scope } from '../../sql/bind/scope.ts';
import { at, expect, match, refuse, required } from '../../sql/parse.ts';
import type { BoundStatement, StatementContext } from '../context.ts';
import { storedRow, storedRows, targetColumns } from './rows.ts';
import { scopeFor } from '../scope.ts';
import { requireTable } from '../tables.ts';
import { insertRows } from './store.ts';

/** Each cell takes its column's type by itself, rather than one common to the `VALUES` list. */
function bindRows(
  rows: readonly Node[][],
  targets: readonly ColumnDefinition[],
  table: TableDefinition,
  scope: Scope,
): Plan {
  const { binder } = scope;
  const inValues = forClause(scope, 'VALUES');
  const bindCell = (cell: Node) =>
    match(cell, 'SetToDefault') ? undefined : binder.expr(cell, inValues);
  return {
    kind: 'values',
    columns: visibleColumns(table).map(({ name, type }) => binder.ids.column(name, type)),
    rows: rows.map((row) => storedRow(row.map(bindCell), targets, table, scope)),
  };
}

function bindSource(statement: InsertStmt, table: TableDefinition, scope: Scope): Plan {
  const names = (statement.cols ?? []).map((node) => {
    const target = expect(node, 'ResTarget');
    refuse({ 'assigning to part of a column': target.indirection }, target);
    return { name: required(target.name), where: at(target) };
  });
  const targets = targetColumns(table, names);
  const checkWidth = (width: number) => {
    if (width > targets.length) {
      throw sqlError('syntaxError', 'INSERT has more expressions than target columns');
    }
    if (width < names.length) {
      throw sqlError(
        'syntaxError',
        'INSERT has more target columns than expressions',
        names[width]?.where,
      );
    }
  };
  const query = match(statement.selectStmt, 'SelectStmt');
  if (!query) return bindRows([[]], targets, table, scope);
  const { valuesLists, sortClause, limitCount, limitOffset, withClause } = query;
  if (valuesLists && !(sortClause ?? limitCount ?? limitOffset ?? withClause)) {
    const rows = valuesRows(valuesLists);
    checkWidth(rows[0]?.length ?? 0);
    return bindRows(rows, targets, table, scope);
  }
  const source = scope.binder.query(query, scope);
  checkWidth(columnsOf(source).length);
  return storedRows(source, targets, table, scope);
}

export async function bindInsert(
  statement: InsertStmt,
  context: StatementContext,
): Promise<BoundStatement> {
  refuse({ 'ON CONFLICT': statement.onConflictClause, RETURNING: statement.returningClause });
  const table = requireTable(required(statement.relation), context);
  const scope = await scopeFor([statement.withClause, statement.selectStmt], context);
  return {
    plan: bindWith(statement.withClause, scope, (inner) => bindSource(statement, table, inner)),
    binder: scope.binder,
    action: `Insert into ${table.name}`,
    run: async (query) => ({
      command: 'INSERT',
      rowCount: await insertRows(table, query, context),
    }),
  };
}
