/** Makes a join of an equality with a one-row subquery, so that the value can be sent as a key. */
import { compare, conjuncts, filter, nth, reference } from '../build.ts';
import { maxRows } from '../cardinality.ts';
import type { Expr, FilterNode, Plan } from '../nodes.ts';
import { sourceOf } from '../placement/lineage.ts';
import type { RuleContext } from '../rules/rule.ts';
import { keepsValue } from '../rules/unwrap-casts.ts';
import { columnsOf, isCorrelated } from '../traverse.ts';

/** Not valid for a subquery that may have several rows, which must be an error. */
function asJoin(left: Plan, condition: Expr, { connectors }: RuleContext): Plan | undefined {
  if (condition.kind !== 'compare' || condition.operator !== '=') return undefined;
  const subquery = condition.args.find((side) => side.kind === 'subquery');
  const key = condition.args.find((side) => side !== subquery);
  if (subquery?.form !== 'scalar' || !key) return undefined;
  const { plan: right } = subquery;
  const table = sourceOf(left, key, keepsValue)?.scan.table;
  const isRemote = table && connectors.get(table.connector)?.isRemote;
  if (!isRemote || maxRows(right) > 1 || isCorrelated(right)) return undefined;
  const matches = compare('=', key, reference(nth(columnsOf(right), 0)));
  return { kind: 'join', type: 'semi', left, right, condition: matches };
}

export function withScalarsJoined(node: FilterNode, context: RuleContext): Plan | undefined {
  if (isCorrelated(node)) return undefined;
  const conditions = conjuncts(node.condition);
  for (const condition of conditions) {
    const join = asJoin(node.input, condition, context);
    if (join)
      return filter(
        join,
        conditions.filter((other) => other !== condition),
      );
  }
  return undefined;
}
