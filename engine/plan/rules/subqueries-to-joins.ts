import { isVolatile } from '../../sql/evaluate.ts';
import { and, compare, conjuncts, filter, isLiteral, nth, or, reference } from '../build.ts';
import type { ColumnId, Expr, Plan, SubqueryExpr } from '../nodes.ts';
import {
  columnIdsOf,
  columnsOf,
  hasSubquery,
  outerReferencesOf,
  referencesOf,
} from '../traverse.ts';
import type { Rule } from './rule.ts';

function usesOnly(expr: Expr, columns: ReadonlySet<ColumnId>): boolean {
  const used = referencesOf(expr);
  return used.size > 0 && [...used].every((id) => columns.has(id));
}

/** Splits a subquery into rows that stand alone and the conditions that tie them to the outside. */
function untie(subquery: SubqueryExpr): { rows: Plan; ties: Expr[] } {
  let rows = subquery.plan;
  let output = columnsOf(rows).map(reference)[0];
  const ties: Expr[] = [];
  if (outerReferencesOf(rows).size > 0 && rows.kind === 'project' && rows.input.kind === 'filter') {
    const { input, condition } = rows.input;
    const inside = columnIdsOf(input);
    const isTie = (expr: Expr) => [...referencesOf(expr)].some((id) => !inside.has(id));
    output = rows.assignments[0]?.expr;
    ties.push(...conjuncts(condition).filter(isTie));
    rows = filter(
      input,
      conjuncts(condition).filter((expr) => !isTie(expr)),
    );
  }
  if (subquery.operator && output) {
    ties.push(compare(subquery.operator, nth(subquery.args, 0), output));
  }
  return { rows, ties };
}

/** A filter does not tell NULL from false, so an alternative that is never true may go. */
function withoutNullAlternative(condition: Expr): Expr {
  if (condition.kind !== 'or') return condition;
  return or(
    condition.args.filter((part) => !conjuncts(part).some((each) => isLiteral(each, null))),
  );
}

function asJoin(left: Plan, written: Expr): Plan | undefined {
  const condition = withoutNullAlternative(written);
  const negated = condition.kind === 'not';
  const subquery = negated ? nth(condition.args, 0) : condition;
  if (subquery.kind !== 'subquery' || subquery.form === 'scalar') return undefined;
  if (negated && subquery.form === 'any') return undefined;
  const { rows: right, ties } = untie(subquery);
  const [leftIds, rightIds] = [columnIdsOf(left), columnIdsOf(right)];
  const comparesSides = (tie: Expr) =>
    tie.kind === 'compare' &&
    !hasSubquery(tie) &&
    !isVolatile(tie) &&
    tie.args.some((side) => usesOnly(side, leftIds)) &&
    tie.args.some((side) => usesOnly(side, rightIds));
  const isHashable = ties.some((tie) => tie.kind === 'compare' && tie.operator === '=');
  if (!isHashable || !ties.every(comparesSides) || outerReferencesOf(right).size > 0)
    return undefined;
  return { kind: 'join', type: negated ? 'anti' : 'semi', left, right, condition: and(ties) };
}

/**
 * Turns `IN`, `EXISTS` and `NOT EXISTS` in a filter into semi and anti joins, whose left side can
 * be spread over tasks. Not valid for `NOT IN`, where one NULL on the right rejects every row.
 */
export const subqueriesToJoins: Rule = {
  name: 'subqueries-to-joins',
  apply(node) {
    if (node.kind !== 'filter' || !hasSubquery(node.condition)) return node;
    // The kernel cannot decorrelate through an anti join.
    if (outerReferencesOf(node.input).size > 0) return node;
    let input = node.input;
    const rest = conjuncts(node.condition).filter((condition) => {
      const join = asJoin(input, condition);
      input = join ?? input;
      return !join;
    });
    return input === node.input ? node : filter(input, rest);
  },
};
