/** Binds a `SET` list, of `UPDATE` or of `ON CONFLICT DO UPDATE`. */
import type { Node, ResTarget, SelectStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import type { ColumnDefinition, TableDefinition } from '../../../catalog/schema/objects.ts';
import type { Row } from '../../connector.ts';
import { nth, project, reference } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import { call } from '../../sql/bind/calls.ts';
import { outputsOf } from '../../sql/bind/outputs.ts';
import { forClause, type Scope } from '../../sql/bind/scope.ts';
import { at, expect, match, refuse, required } from '../../sql/parse.ts';
import { withPart } from './parts.ts';
import { bindDefault } from './row-rules.ts';
import { targetColumns, whyGenerated } from './rows.ts';
import { requireReadable, type Target } from './target.ts';

/** A new value, and its column's place in the table. For several columns, the value is a record. */
interface ColumnAssignment {
  readonly places: number | readonly number[];
  readonly value: Expr;
}

export type Assignments = readonly ColumnAssignment[];

function wrongWidth(written: ResTarget) {
  return sqlError('syntaxError', 'number of columns does not match number of values', at(written));
}

/** The subquery of `SET (a, b) = (SELECT …)`, which each of those columns repeats. */
function subqueryOf(written: ResTarget): SelectStmt | undefined {
  const link = match(match(written.val, 'MultiAssignRef')?.source, 'SubLink');
  return link?.subLinkType === 'EXPR_SUBLINK' ? expect(link.subselect, 'SelectStmt') : undefined;
}

/** One record, so that the subquery runs once for all of its columns. */
function bindRecord(written: ResTarget, columns: readonly ColumnDefinition[], scope: Scope): Expr {
  const { binder } = scope;
  const rows = binder.query(required(subqueryOf(written)), scope);
  const outputs = outputsOf(rows);
  if (outputs.length !== columns.length) throw wrongWidth(written);
  const fields = columns.map((column, place) => binder.coercer.assign(nth(outputs, place), column));
  const record = call(':row', fields, scope, at(written));
  const plan = project(rows, [binder.ids.assign('row', record)]);
  return { kind: 'subquery', form: 'scalar', type: record.type, args: [], plan };
}

/** The right side, or in `SET (a, b) = (1, 2)` one part of it. Nothing, for `DEFAULT`. */
function bindValue(written: ResTarget, scope: Scope): Expr | undefined {
  const bind = (node: Node) =>
    match(node, 'SetToDefault') ? undefined : scope.binder.expr(node, scope);
  const multiple = match(written.val, 'MultiAssignRef');
  if (!multiple) return bind(required(written.val));
  const values = match(multiple.source, 'RowExpr')?.args;
  if (!values) throw unsupported('setting several columns from this expression', at(written));
  if (values.length !== multiple.ncolumns) throw wrongWidth(written);
  return bind(nth(values, required(multiple.colno) - 1));
}

function requireSettable(column: ColumnDefinition): void {
  if (!column.generated && column.identity !== 'always') return;
  const message = `column "${column.name}" can only be updated to DEFAULT`;
  throw sqlError('generatedAlways', message, { detail: whyGenerated(column) });
}

/** A column may be named again only to set another of its parts. */
function assignedColumns(
  list: readonly ResTarget[],
  table: TableDefinition,
  { binder }: Scope,
): ColumnDefinition[] {
  return list.map((written, place) => {
    const name = required(written.name);
    const column = nth(targetColumns(table, [{ name, where: at(written) }], binder), 0);
    const clashes = (other: ResTarget) =>
      other.name === name && !(other.indirection && written.indirection);
    if (!list.slice(0, place).some(clashes)) return column;
    throw sqlError('syntaxError', `multiple assignments to same column "${name}"`, at(written));
  });
}

export function bindAssignments(nodes: readonly Node[], target: Target, outer: Scope): Assignments {
  const { table, scan } = target;
  const scope = forClause(outer, 'UPDATE');
  const list = nodes.map((node) => expect(node, 'ResTarget'));
  const columns = assignedColumns(list, table, scope);
  const values = new Map<ColumnAssignment['places'], Expr>();
  list.forEach((written, position) => {
    const column = nth(columns, position);
    const place = table.columns.indexOf(column);
    if (subqueryOf(written)) {
      refuse({ 'setting part of a column from a row subquery': written.indirection }, written);
      requireSettable(column);
      const { colno, ncolumns = 0 } = expect(written.val, 'MultiAssignRef');
      if (colno !== 1) return;
      const group = columns.slice(position, position + ncolumns);
      const places = group.map((each) => table.columns.indexOf(each));
      values.set(places, bindRecord(written, group, scope));
      return;
    }
    const value = bindValue(written, scope);
    if (value) requireSettable(column);
    if (written.indirection) {
      const whole = values.get(place) ?? reference(nth(scan.columns, place));
      values.set(place, withPart(whole, value, written, scope));
    } else if (value) values.set(place, scope.binder.coercer.assign(value, column));
    else values.set(place, bindDefault(column, scope));
  });
  requireReadable(target, [...values.values()]);
  return [...values].map(([places, value]) => ({ places, value }));
}

/** The row with the assignments' values, which come in their order. */
export function assigned(row: Row, assignments: Assignments, values: Row): Row {
  const changed = [...row];
  assignments.forEach(({ places }, position) => {
    const value = values[position] ?? null;
    if (typeof places === 'number') changed[places] = value;
    else
      places.forEach((place, field) => (changed[place] = (value as Row | null)?.[field] ?? null));
  });
  return changed;
}
