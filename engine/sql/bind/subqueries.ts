/** Binds subqueries that stand in expressions. */
import type { SubLink } from 'libpg-query';
import { type ErrorNotes, sqlError, unsupported } from '../../../catalog/errors.ts';
import { arrayOf, BOOL } from '../../../catalog/types.ts';
import {
  and,
  filter,
  isNull,
  literal,
  not,
  nth,
  or,
  project,
  reference,
} from '../../plan/build.ts';
import type { Column, Expr, Plan } from '../../plan/nodes.ts';
import { columnsOf } from '../../plan/traverse.ts';
import { at, expect, namesOf } from '../parse.ts';
import {
  applyOperator,
  asComparison,
  comparisonType,
  forComparison,
  OPPOSITES,
} from './comparisons.ts';
import { inputOrder } from './input-order.ts';
import { castOutputs, settleOutputs } from './outputs.ts';
import { isRowConstructor, rowOf } from './records.ts';
import type { Binder, Scope } from './scope.ts';

export function scalar(plan: Plan): Expr {
  return { kind: 'subquery', form: 'scalar', type: nth(columnsOf(plan), 0).type, args: [], plan };
}

/** The select list is never computed, and so cannot fail. */
function exists(plan: Plan): Expr {
  const rows = project(plan.kind === 'project' ? plan.input : plan, []);
  return { kind: 'subquery', form: 'exists', type: BOOL, args: [], plan: rows };
}

function asRow(plan: Plan): Expr {
  return rowOf(columnsOf(plan).map((column) => ({ name: column.name, expr: reference(column) })));
}

function onlyColumn(plan: Plan, where: ErrorNotes): Column {
  const [column, extra] = columnsOf(plan);
  if (column && !extra) return column;
  throw sqlError('syntaxError', 'subquery must return only one column', where);
}

/** The values of the plan's one column, in its order. */
export function arrayOfRows(plan: Plan, binder: Binder, where: ErrorNotes = {}): Expr {
  const item = onlyColumn(plan, where);
  if (item.type.kind === 'array') throw unsupported('a multidimensional array', where);
  const ordered = inputOrder(plan, binder.ids);
  const column = binder.ids.column('array', arrayOf(item.type));
  const call = {
    column,
    signature: ':array_of_rows(any)',
    args: [reference(item)],
    distinct: false,
    order: ordered?.keys,
  };
  return scalar({ kind: 'aggregate', input: ordered?.plan ?? plan, keys: [], aggregates: [call] });
}

/** Whether the test holds for some row: NULL if for none, but some leave it undecided. */
function anyRow(plan: Plan, test: Expr): Expr {
  const isUndecided = exists(filter(plan, [isNull(test)]));
  return or([exists(filter(plan, [test])), and([isUndecided, literal(BOOL, null)])]);
}

function bindQuantified(
  tested: Expr,
  name: string,
  all: boolean,
  plan: Plan,
  scope: Scope,
  where: ErrorNotes,
): Expr {
  const isRow = isRowConstructor(tested) && nth(columnsOf(plan), 0).type.kind !== 'record';
  const item = isRow ? asRow(plan) : reference(onlyColumn(plan, where));
  // `x < ALL (…)` is `NOT (x >= ANY (…))`, NULLs included.
  const operator = all ? OPPOSITES[name] : asComparison(name);
  let any: Expr;
  if (operator && !isRow) {
    const type = comparisonType(name, [tested, item], scope, where);
    const cast = (expr: Expr) => forComparison(expr, type, scope);
    const rows = castOutputs(plan, scope.binder, cast);
    any = { kind: 'subquery', form: 'any', type: BOOL, operator, args: [cast(tested)], plan: rows };
  } else {
    const test = applyOperator(name, [tested, item], scope, where);
    any = anyRow(plan, all ? not(test) : scope.binder.coercer.toBoolean(test, 'ANY'));
  }
  return all ? not(any) : any;
}

/** With `asRecord`, a scalar subquery's columns make a row. */
export function bindSubquery(written: SubLink, scope: Scope, asRecord = false): Expr {
  const { binder } = scope;
  const where = at(written);
  const tested = written.testexpr && binder.expr(written.testexpr, scope);
  const plan = settleOutputs(binder.query(expect(written.subselect, 'SelectStmt'), scope), binder);
  const form = written.subLinkType;
  if (form === 'EXISTS_SUBLINK') return exists(plan);
  if (form === 'ARRAY_SUBLINK') return arrayOfRows(plan, binder, where);
  if (tested) {
    const name = namesOf(written.operName).at(-1) ?? '=';
    return bindQuantified(tested, name, form === 'ALL_SUBLINK', plan, scope, where);
  }
  if (asRecord) return scalar(project(plan, [binder.ids.assign('row', asRow(plan))]));
  onlyColumn(plan, where);
  return scalar(plan);
}
