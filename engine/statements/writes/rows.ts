/** Shapes what a statement supplies into whole rows of the table it writes. */
import { type ErrorNotes, sqlError } from '../../../catalog/errors.ts';
import {
  type ColumnDefinition,
  type TableDefinition,
  visibleColumns,
} from '../../../catalog/schema/objects.ts';
import { TEXT } from '../../../catalog/types.ts';
import { literal, nth, project } from '../../plan/build.ts';
import type { Expr, Plan } from '../../plan/nodes.ts';
import { call } from '../../sql/bind/calls.ts';
import { outputsOf } from '../../sql/bind/outputs.ts';
import type { Scope } from '../../sql/bind/scope.ts';
import { nearMiss } from '../../sql/near-miss.ts';

export interface ColumnName {
  readonly name: string;
  readonly where?: ErrorNotes;
}

/** The columns a statement lists, or all of them if it lists none. */
export function targetColumns(
  table: TableDefinition,
  names: readonly ColumnName[],
): ColumnDefinition[] {
  const columns = visibleColumns(table);
  if (names.length === 0) return columns;
  return names.map(({ name, where }, index) => {
    if (names.findIndex((other) => other.name === name) < index) {
      throw sqlError('duplicateColumn', `column "${name}" specified more than once`, where);
    }
    const column = columns.find((each) => each.name === name);
    if (column) return column;
    const known = columns.map((each) => each.name);
    const message = `column "${name}" of relation "${table.name}" does not exist`;
    throw sqlError('undefinedColumn', message, { ...where, ...nearMiss(name, known) });
  });
}

/** The value as its column stores it. With none given, the column's default. */
export function storedValue(
  given: Expr | undefined,
  column: ColumnDefinition,
  table: TableDefinition,
  scope: Scope,
): Expr {
  const value = scope.binder.coercer.assign(given ?? literal(column.type, null), column);
  if (!column.notNull || (value.kind === 'literal' && value.value !== null)) return value;
  const message = `null value in column "${column.name}" of relation "${table.name}" violates not-null constraint`;
  return call(':not_null', [value, literal(TEXT, message)], scope, {});
}

/** A whole row, from values for some of its columns. */
export function storedRow(
  values: readonly (Expr | undefined)[],
  targets: readonly ColumnDefinition[],
  table: TableDefinition,
  scope: Scope,
): Expr[] {
  return visibleColumns(table).map((column) =>
    storedValue(values[targets.indexOf(column)], column, table, scope),
  );
}

/** The plan's rows as rows of the table, its columns going to `targets` in order. */
export function storedRows(
  source: Plan,
  targets: readonly ColumnDefinition[],
  table: TableDefinition,
  scope: Scope,
): Plan {
  const row = storedRow(outputsOf(source), targets, table, scope);
  const columns = visibleColumns(table);
  return project(
    source,
    row.map((expr, index) => scope.binder.ids.assign(nth(columns, index).name, expr)),
  );
}
