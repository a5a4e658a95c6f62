/**
 * The kernel runs a subquery or a lateral side once for each distinct value that it takes from around
 * it. A function's volatile parts must run at each call, so they are made to take a value that never
 * repeats. It also runs them for rows that never reach the call, where they must do no harm.
 */
import { UUID } from '../../../../catalog/types.ts';
import {
  type Ids,
  isNull,
  literal,
  not,
  passThrough,
  project,
  reference,
} from '../../../plan/build.ts';
import type { Assignment, Expr, Plan } from '../../../plan/nodes.ts';
import {
  columnsOf,
  mapArguments,
  mapChildren,
  mapExpressions,
  reads,
  referencesOf,
  update,
} from '../../../plan/traverse.ts';
import { definitionOf } from '../../functions/registry.ts';
import { needsGuard } from '../../print/expressions.ts';

export function newMark(ids: Ids): Assignment {
  return ids.assign('call', { kind: 'call', signature: 'gen_random_uuid()', type: UUID, args: [] });
}

/** The plan, in which the chosen operations are NULL unless the condition holds. */
function gated(node: Plan, condition: Expr, isChosen: (expr: Expr) => boolean): Plan {
  const gate = (part: Expr): Expr => {
    const expr = mapArguments(part, gate);
    if (!isChosen(expr)) return expr;
    return { kind: 'case', type: expr.type, args: [condition, expr, literal(expr.type, null)] };
  };
  return mapExpressions(
    mapChildren(node, (child) => gated(child, condition, isChosen)),
    gate,
  );
}

function isVolatileCall(expr: Expr): boolean {
  if (expr.kind !== 'call') return false;
  const { volatile = false, returnsSet } = definitionOf('scalar', expr.signature);
  return volatile && !returnsSet;
}

/** What fails on a table's rows alone would fail at any call, and stays free to be pushed down. */
function mayFailBy(bindings: readonly Assignment[]) {
  return (expr: Expr) => {
    if (!needsGuard(expr)) return false;
    const used = referencesOf(expr);
    return used.size === 0 || bindings.some(({ column }) => used.has(column.id));
  };
}

function tied(node: Plan, mark: Assignment): Plan {
  return gated(node, not(isNull(reference(mark.column))), isVolatileCall);
}

function mapPlans(root: Expr, rewrite: (plan: Plan) => Plan): Expr {
  const expr = mapArguments(root, (part) => mapPlans(part, rewrite));
  return expr.kind === 'subquery' ? update(expr, { plan: rewrite(expr.plan) }) : expr;
}

/** The same expression, if no subquery of it is volatile. */
export function withSubqueriesTied(root: Expr, mark: Assignment): Expr {
  return mapPlans(root, (plan) => tied(plan, mark));
}

/** Keeps the subqueries from failing by the arguments of a call that is never made. */
export function withSubqueriesGuarded(
  root: Expr,
  isReached: Expr,
  bindings: readonly Assignment[],
) {
  return mapPlans(root, (plan) => gated(plan, isReached, mayFailBy(bindings)));
}

/** The same for a set in `FROM`, which must have no effects either. */
export function withRowsGuarded(rows: Plan, isReached: Expr, bindings: readonly Assignment[]) {
  const mayFail = mayFailBy(bindings);
  return gated(rows, isReached, (expr) => mayFail(expr) || isVolatileCall(expr));
}

/** The sides of a join, where the right is a function that may take its arguments from the left. */
export function withLateralTied(left: Plan, right: Plan, ids: Ids): [Plan, Plan] {
  if (!reads(right, left)) return [left, right];
  const mark = newMark(ids);
  const rows = tied(right, mark);
  return [rows === right ? left : project(left, [...columnsOf(left).map(passThrough), mark]), rows];
}
