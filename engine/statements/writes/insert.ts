/** `INSERT`. */
import type { InsertStmt, ResTarget } from 'libpg-query';
import {
  type ColumnDefinition,
  type TableDefinition,
  visibleColumns,
} from '../../../catalog/schema/objects.ts';
import { literal, nth, project } from '../../plan/build.ts';
import type { Expr, Plan } from '../../plan/nodes.ts';
import { columnsOf } from '../../plan/traverse.ts';
import { outputsOf } from '../../sql/bind/outputs.ts';
import { forClause, type Scope } from '../../sql/bind/scope.ts';
import { at, expect, match, required } from '../../sql/parse.ts';
import type { BoundStatement, StatementContext } from '../context.ts';
import { bindSourceInsert } from '../foreign/insert.ts';
import { isForeign } from '../foreign/sources.ts';
import { requireRowStore } from '../tables.ts';
import { bindConflictClause } from './conflict-clause.ts';
import { listedColumns, plainValues, requireWidth } from './insert-lists.ts';
import { withPart } from './parts.ts';
import { bindReturning, withReturning } from './returning.ts';
import { finishedInBulk, rowShaper, storedRows, targetColumns, valueNotAllowed } from './rows.ts';
import { insertRows } from './store.ts';
import { bindTarget } from './target.ts';
import { upsertRows } from './upsert.ts';

/** A row's values, with none for `DEFAULT`. */
type Cells = readonly (Expr | undefined)[];

/** Each cell takes its column's type by itself, rather than one common to the `VALUES` list. */
function bindRows(
  rows: readonly Cells[],
  targets: readonly (ColumnDefinition | undefined)[],
  table: TableDefinition,
  scope: Scope,
): Plan {
  const { binder } = scope;
  const shape = rowShaper(targets, table, scope);
  const values: Plan = {
    kind: 'values',
    columns: visibleColumns(table).map(({ name, type }) => binder.ids.column(name, type)),
    rows: rows.map((row) => shape(row)),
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
  { binder }: Scope,
  width: number,
  isGiven: (place: number) => boolean,
): (ColumnDefinition | undefined)[] {
  const names = listedColumns(statement);
  const targets = names.length > 0 ? targetColumns(table, names, binder) : visibleColumns(table);
  requireWidth(width, targets.length, names);
  return targets.slice(0, width).map((column, place) => {
    if (column.identity && statement.override === 'OVERRIDING_USER_VALUE') return undefined;
    const isFixed =
      column.identity === 'always' && statement.override !== 'OVERRIDING_SYSTEM_VALUE';
    if (isFixed && isGiven(place)) throw valueNotAllowed(column);
    return column;
  });
}

/** Makes one value of those that are listed for parts of the same column, as in `(a.x, a.y)`. */
function assembler(list: readonly ResTarget[], table: TableDefinition, scope: Scope) {
  const firstPlace = (written: ResTarget, place: number) =>
    written.indirection
      ? list.findIndex(({ name, indirection }) => name === written.name && indirection)
      : place;
  const wholes = list.filter((written, place) => firstPlace(written, place) === place);
  const names = list.map((written) => ({ name: required(written.name), where: at(written) }));
  const assemble = (cells: Cells): Cells => {
    requireWidth(cells.length, list.length, names);
    const values = new Map<number, Expr | undefined>();
    list.forEach((written, place) => {
      const first = firstPlace(written, place);
      if (!written.indirection) return values.set(first, cells[place]);
      const { type } = nth(targetColumns(table, [nth(names, place)]), 0);
      const whole = values.get(first) ?? literal(type, null);
      return values.set(first, withPart(whole, cells[place], written, scope));
    });
    return [...values.values()];
  };
  const cols = wholes.map((written) => ({ ResTarget: { ...written, indirection: undefined } }));
  return { cols, assemble };
}

function bindSource(written: InsertStmt, table: TableDefinition, scope: Scope): Plan {
  const { binder } = scope;
  const query = match(written.selectStmt, 'SelectStmt');
  if (!query) return bindRows([[]], [], table, scope);
  const list = (written.cols ?? []).map((node) => expect(node, 'ResTarget'));
  const parts = list.some(({ indirection }) => indirection) && assembler(list, table, scope);
  const statement = parts ? { ...written, cols: parts.cols } : written;
  const values = plainValues(query);
  if (values) {
    const inValues = forClause(scope, 'VALUES');
    const rows = values.map((row) => {
      const cells = row.map((cell) =>
        match(cell, 'SetToDefault') ? undefined : binder.expr(cell, inValues),
      );
      return parts ? parts.assemble(cells) : cells;
    });
    const isGiven = (place: number) => rows.some((row) => row[place]);
    const targets = bindColumns(statement, table, scope, rows[0]?.length ?? 0, isGiven);
    return bindRows(rows, targets, table, scope);
  }
  let source = binder.query(query, scope);
  if (parts) {
    const wholes = parts.assemble(outputsOf(source));
    source = project(
      source,
      wholes.map((expr) => binder.ids.assign('', required(expr))),
    );
  }
  const targets = bindColumns(statement, table, scope, columnsOf(source).length, () => true);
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
