/** `INSERT`. */
import type { InsertStmt, Node } from 'libpg-query';
import {
  type ColumnDefinition,
  type TableDefinition,
  visibleColumns,
} from '../../../catalog/schema/objects.ts';
import type { Plan } from '../../plan/nodes.ts';
import { columnsOf } from '../../plan/traverse.ts';
import { forClause, type Scope } from '../../sql/bind/scope.ts';
import { match, required } from '../../sql/parse.ts';
import type { BoundStatement, StatementContext } from '../context.ts';
import { bindSourceInsert } from '../foreign/insert.ts';
import { isForeign } from '../foreign/sources.ts';
import { requireRowStore } from '../tables.ts';
import { bindConflictClause } from './conflict-clause.ts';
import { listedColumns, plainValues, requireWidth } from './insert-lists.ts';
import { bindReturning, withReturning } from './returning.ts';
import { finishedInBulk, rowShaper, storedRows, targetColumns, valueNotAllowed } from './rows.ts';
import { insertRows } from './store.ts';
import { bindTarget } from './target.ts';
import { upsertRows } from './upsert.ts';

/** Each cell takes its column's type by itself, rather than one common to the `VALUES` list. */
function bindRows(
  rows: readonly Node[][],
  targets: readonly (ColumnDefinition | undefined)[],
  table: TableDefinition,
  scope: Scope,
): Plan {
  const { binder } = scope;
  const inValues = forClause(scope, 'VALUES');
  const bindCell = (cell: Node) =>
    match(cell, 'SetToDefault') ? undefined : binder.expr(cell, inValues);
  const shape = rowShaper(targets, table, scope);
  const values: Plan = {
    kind: 'values',
    columns: visibleColumns(table).map(({ name, type }) => binder.ids.column(name, type)),
    rows: rows.map((row) => shape(row.map(bindCell))),
  };
  return finishedInBulk(values, table, scope);
}

/**
 * The columns that `width` values go to, with none for a value that `OVERRIDING USER VALUE`
 * ignores. `isGiven` says whether some row has more than `DEFAULT` in a place.
 */
function bindColumns(
  statement: InsertStmt,
  table: TableDefinition,
  width: number,
  isGiven: (place: number) => boolean,
): (ColumnDefinition | undefined)[] {
  const names = listedColumns(statement);
  const targets = names.length > 0 ? targetColumns(table, names) : visibleColumns(table);
  requireWidth(width, targets.length, names);
  return targets.slice(0, width).map((column, place) => {
    if (column.identity && statement.override === 'OVERRIDING_USER_VALUE') return undefined;
    const isFixed =
      column.identity === 'always' && statement.override !== 'OVERRIDING_SYSTEM_VALUE';
    if (isFixed && isGiven(place)) throw valueNotAllowed(column);
    return column;
  });
}

function bindSource(statement: InsertStmt, table: TableDefinition, scope: Scope): Plan {
  const query = match(statement.selectStmt, 'SelectStmt');
  if (!query) return bindRows([[]], [], table, scope);
  const rows = plainValues(query);
  if (rows) {
    const isGiven = (place: number) => rows.some((row) => !match(row[place], 'SetToDefault'));
    const targets = bindColumns(statement, table, rows[0]?.length ?? 0, isGiven);
    return bindRows(rows, targets, table, scope);
  }
  const source = scope.binder.query(query, scope);
  const targets = bindColumns(statement, table, columnsOf(source).length, () => true);
  return storedRows(source, targets, table, scope);
}

export async function bindInsert(
  statement: InsertStmt,
  context: StatementContext,
): Promise<BoundStatement> {
  if (isForeign(required(statement.relation), context)) return bindSourceInsert(statement, context);
  const target = await bindTarget(statement, 'INSERT', context);
  const { table, outer } = target;
  const plan = target.underCommonTables(bindSource(statement, table, outer));
  const { onConflictClause: written, returningClause } = statement;
  if (written && table.rowKey.length > 0) requireRowStore(table, 'ON CONFLICT', context);
  const conflict = written && bindConflictClause(written, target);
  const returning = bindReturning(returningClause, target);
  return {
    plan,
    binder: outer.binder,
    fields: returning?.fields,
    action: `Insert into ${table.name}`,
    expressions: [conflict?.update?.values, returning?.expressions].flatMap(
      (each) => each?.outputs ?? [],
    ),
    run: async (query, context) => ({
      command: 'INSERT',
      rowCount: await withReturning(returning, context, (onChanged) =>
        conflict?.arbiters.length
          ? upsertRows(table, conflict, query, onChanged, context)
          : insertRows(table, query, context, onChanged),
      ),
    }),
  };
}
