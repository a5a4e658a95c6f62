import { BOOL } from '../../../catalog/types.ts';
import { isVolatile } from '../../sql/evaluate.ts';
import { filter, isNull, literal, nth, TRUE } from '../build.ts';
import type { ColumnId, Expr, Plan } from '../nodes.ts';
import { planMayFail } from '../shredding/collections.ts';
import {
  hasSubquery,
  isCorrelated,
  mapArguments,
  mapExpressions,
  mapInputs,
  substitute,
} from '../traverse.ts';
import type { Rule } from './rule.ts';

const FALSE = literal(BOOL, false);

function choice(args: readonly Expr[]): Expr {
  return { kind: 'case', type: BOOL, args: [...args, FALSE] };
}

/** When an argument is computed, given that its expression is. Nothing, for always. */
function reaching(expr: Expr, place: number): Expr | undefined {
  if (place === 0 || (expr.kind !== 'case' && expr.kind !== 'coalesce')) return undefined;
  const before = expr.args.slice(0, place);
  if (expr.kind === 'coalesce')
    return isNull(place > 1 ? { ...expr, args: before } : nth(before, 0));
  if (place === 1) return nth(before, 0);
  const passed = before.map((arg, at) => (at % 2 ? FALSE : arg));
  return choice(place % 2 ? [...passed, TRUE] : [...passed, TRUE, TRUE]);
}

/** The same rows where the guard holds. Elsewhere no select list or aggregate is given any. */
function guarded(node: Plan, guard: Expr): Plan {
  const deeper = (input: Plan) => guarded(input, guard);
  // A filter above a sort would lose its order.
  if (node.kind === 'sort') return mapInputs(node, deeper);
  if (!isCorrelated(node)) return filter(node, [guard]);
  if (/^(project|limit|window|generate)$/.test(node.kind)) return mapInputs(node, deeper);
  if (node.kind === 'aggregate') return filter(mapInputs(node, deeper), [guard]);
  const ofSides = (side: Plan) => (isCorrelated(side) && planMayFail(side) ? deeper(side) : side);
  const hasSides = /^(filter|join|unionAll)$/.test(node.kind);
  return filter(hasSides ? mapInputs(node, ofSides) : node, [guard]);
}

/** `bound` has the values of the `let`s around, which a subquery cannot see. */
function visit(expr: Expr, guard: Expr | undefined, bound: ReadonlyMap<ColumnId, Expr>): Expr {
  if (!hasSubquery(expr)) return expr;
  const known =
    expr.kind === 'let'
      ? new Map([...bound, [expr.id, substitute(nth(expr.args, 0), bound)]])
      : bound;
  let place = 0;
  const visited = mapArguments(expr, (arg) => {
    const own = reaching(expr, place++);
    const both = own && guard ? choice([guard, own]) : (own ?? guard);
    return visit(arg, both, known);
  });
  if (visited.kind !== 'subquery' || !guard) return visited;
  const { plan } = visited;
  const condition = substitute(guard, bound);
  if (hasSubquery(condition) || isVolatile(condition)) return visited;
  return isCorrelated(plan) && planMayFail(plan)
    ? { ...visited, plan: guarded(plan, condition) }
    : visited;
}

/**
 * The kernel runs a subquery for every row, also for those that a `CASE` or `coalesce` keeps from
 * it. So one that may fail repeats the condition, as in `CASE WHEN n > 0 THEN (SELECT x / n …) END`.
 * Not valid for a volatile condition, and not worth it for one that has a subquery.
 */
export const guardSubqueries: Rule = {
  name: 'guard-subqueries',
  apply: (node) => mapExpressions(node, (expr) => visit(expr, undefined, new Map())),
};
