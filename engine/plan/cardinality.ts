/** What a plan's shape proves about its number of rows, and how many are needed. */
import type { Expr, Plan } from './nodes.ts';
import { isCorrelated, mapArguments, mapExpressions } from './traverse.ts';

export function maxRows(node: Plan): number {
  switch (node.kind) {
    case 'values':
      return node.rows.length;
    case 'limit':
      return Math.min(node.count ?? Infinity, maxRows(node.input));
    case 'aggregate':
      return node.keys.length === 0 ? 1 : maxRows(node.input);
    case 'filter':
    case 'project':
    case 'sort':
    case 'window':
    case 'with':
      return maxRows(node.input);
    default:
      return Infinity;
  }
}

/** One row answers `EXISTS`, and two are enough to refuse a scalar subquery. */
export function limitSubqueries(
  node: Plan,
  isWanted: (subquery: Plan) => boolean = () => true,
): Plan {
  const limited = (original: Expr): Expr => {
    const expr = mapArguments(original, limited);
    if (expr.kind !== 'subquery' || expr.form === 'any' || isCorrelated(expr.plan)) return expr;
    const count = expr.form === 'exists' ? 1 : 2;
    if (maxRows(expr.plan) <= count || !isWanted(expr.plan)) return expr;
    return { ...expr, plan: { kind: 'limit', input: expr.plan, count, offset: 0 } };
  };
  return mapExpressions(node, limited);
}
