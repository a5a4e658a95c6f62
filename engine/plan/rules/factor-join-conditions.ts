import { and, conjuncts, nth, or } from '../build.ts';
import { sameExpr } from '../equality.ts';
import type { Expr } from '../nodes.ts';
import type { Rule } from './rule.ts';
import { keepsValue } from './unwrap-casts.ts';

/** One that cannot fail, so it needs none of the tests that stand before it. */
function isPlainEquality(expr: Expr): boolean {
  const isPlain = (side: Expr): boolean =>
    side.kind === 'cast' ? keepsValue(side) && side.args.every(isPlain) : side.kind === 'column';
  return expr.kind === 'compare' && expr.operator === '=' && expr.args.every(isPlain);
}

function factored(condition: Expr): Expr {
  if (condition.kind !== 'or') return condition;
  const alternatives = condition.args.map(conjuncts);
  const has = (parts: readonly Expr[], wanted: Expr) =>
    parts.some((part) => sameExpr(part, wanted));
  const shared = nth(alternatives, 0).filter(
    (part) => isPlainEquality(part) && alternatives.every((parts) => has(parts, part)),
  );
  if (shared.length === 0) return condition;
  const rest = alternatives.map((parts) => and(parts.filter((part) => !has(shared, part))));
  return and([...shared, or(rest)]);
}

/**
 * Finds the key of a join that repeats it in every alternative: `(a = b AND x) OR (a = b AND y)` is
 * `a = b AND (x OR y)`, for NULLs too. Not valid if one alternative lacks it.
 */
export const factorJoinConditions: Rule = {
  name: 'factor-join-conditions',
  apply(node) {
    if (node.kind !== 'join') return node;
    const written = conjuncts(node.condition);
    const parts = written.map(factored);
    const isSame = parts.every((part, place) => part === written[place]);
    return isSame ? node : { ...node, condition: and(parts) };
  },
};
