import { isStrict } from '../../sql/fold.ts';
import { nth, passThrough, project } from '../build.ts';
import type { ColumnId, Expr, Plan } from '../nodes.ts';
import { argumentsOf, columnIdsOf, columnsOf } from '../traverse.ts';
import type { Rule } from './rule.ts';

/** Whether the expression is NULL when all these columns are. */
function isNullWith(expr: Expr, nulls: ReadonlySet<ColumnId>): boolean {
  if (expr.kind === 'column') return nulls.has(expr.id);
  if (expr.kind === 'in') return isNullWith(nth(expr.args, 0), nulls);
  return isStrict(expr) && argumentsOf(expr).some((argument) => isNullWith(argument, nulls));
}

function rejects(condition: Expr, nulls: ReadonlySet<ColumnId>): boolean {
  if (condition.kind === 'and') return condition.args.some((part) => rejects(part, nulls));
  if (condition.kind === 'or') return condition.args.every((part) => rejects(part, nulls));
  const negated = condition.kind === 'not' ? nth(condition.args, 0) : undefined;
  return isNullWith(negated?.kind === 'isNull' ? nth(negated.args, 0) : condition, nulls);
}

/**
 * An outer join need not pad rows that the filter above it will drop. Not valid for a filter that
 * a padded row can pass, such as `b.id IS NULL` or `coalesce(b.n, 0) = 0`.
 */
export const narrowOuterJoins: Rule = {
  name: 'narrow-outer-joins',
  apply(node) {
    if (node.kind !== 'filter' || node.input.kind !== 'join') return node;
    const join = node.input;
    if (join.type !== 'left' && join.type !== 'full') return node;
    const padsRight = !rejects(node.condition, columnIdsOf(join.right));
    const padsLeft = join.type === 'full' && !rejects(node.condition, columnIdsOf(join.left));
    if (!padsLeft) {
      const type = padsRight ? 'left' : 'inner';
      return type === join.type ? node : { ...node, input: { ...join, type } };
    }
    if (padsRight) return node;
    const flipped: Plan = { ...join, type: 'left', left: join.right, right: join.left };
    return { ...node, input: project(flipped, columnsOf(join).map(passThrough)) };
  },
};
