import { conjuncts, filter } from '../build.ts';
import { sameExpr } from '../equality.ts';
import type { Expr, JoinNode, Plan } from '../nodes.ts';
import { sidesOf } from '../placement/join-sides.ts';
import { sourceOf, stepDown } from '../placement/lineage.ts';
import { fieldRanges } from '../ranges.ts';
import { substitute } from '../traverse.ts';
import type { Rule, RuleContext } from './rule.ts';

/** The comparisons with constants that all of the key's values have passed, restated for `other`. */
function boundsOn(node: Plan, key: Expr, other: Expr): Expr[] {
  if (key.kind !== 'column') return [];
  const own = (node.kind === 'filter' ? conjuncts(node.condition) : [])
    .filter((condition) => fieldRanges(condition)?.field === key.id)
    .map((condition) => substitute(condition, new Map([[key.id, other]])));
  const below = stepDown(node, key);
  return below ? [...own, ...boundsOn(...below, other)] : own;
}

/** Those of the bounds that the side does not have yet, and that its scan may seek by. */
function useful(bounds: readonly Expr[], side: Plan, key: Expr, { connectors }: RuleContext) {
  const source = bounds.length > 0 ? sourceOf(side, key) : undefined;
  const connector = source && connectors.get(source.scan.table.connector);
  if (!source || !(connector?.isOrdered || connector?.isRemote) || key.kind !== 'column') return [];
  const { scan, field } = source;
  const asField = new Map([[key.id, { ...key, id: field }]]);
  const isSought = (bound: Expr) =>
    scan.table.key?.includes(field) ||
    connector.filterSupport?.(scan.table, [substitute(bound, asField)])[0] !== 'unsupported';
  const known = boundsOn(side, key, key);
  return bounds.filter((bound) => !known.some((each) => sameExpr(each, bound)) && isSought(bound));
}

function mirror(node: JoinNode, context: RuleContext): Plan {
  const { keys } = sidesOf(node);
  const mayDropLeft = node.type === 'inner' || node.type === 'semi';
  const forRight = keys.flatMap(({ probe, build }) =>
    useful(boundsOn(node.left, probe, build), node.right, build, context),
  );
  const forLeft = (mayDropLeft ? keys : []).flatMap(({ probe, build }) =>
    useful(boundsOn(node.right, build, probe), node.left, probe, context),
  );
  if (forLeft.length + forRight.length === 0) return node;
  return { ...node, left: filter(node.left, forLeft), right: filter(node.right, forRight) };
}

/**
 * From `a.k = b.k` and `a.k < 5` follows `b.k < 5`, by which a table can seek. Not valid for a side
 * whose unmatched rows are kept.
 */
export const mirrorKeyFilters: Rule = {
  name: 'mirror-key-filters',
  apply: (node, context) =>
    node.kind === 'join' && node.type !== 'full' && context.environment.settings.pushdown
      ? mirror(node, context)
      : node,
};
