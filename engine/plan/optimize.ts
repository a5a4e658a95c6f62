/** The optimizer: which rules run, and in what order. The kernel orders joins within a fragment. */
import type { Plan } from './nodes.ts';
import { absorbLateralSets } from './rules/absorb-lateral-sets.ts';
import { flattenUnions } from './rules/flatten-unions.ts';
import { foldConstants } from './rules/fold-constants.ts';
import { inlineShared, unshareUnderCorrelation } from './rules/inline-shared.ts';
import { mergeProjections } from './rules/merge-projections.ts';
import { mirrorKeyFilters } from './rules/mirror-key-filters.ts';
import { narrowOuterJoins } from './rules/narrow-outer-joins.ts';
import { pruneColumns } from './rules/prune-columns.ts';
import { pushFilters, pushJoinConditions } from './rules/push-filters.ts';
import { pushIntoConnectors } from './rules/push-into-connectors.ts';
import { pushLimits } from './rules/push-limits.ts';
import { applyOnce, applyUntilSettled, type RuleContext } from './rules/rule.ts';
import { skipFolding } from './rules/skip-folding.ts';
import { skipTimeZone } from './rules/skip-time-zone.ts';
import { subqueriesToJoins } from './rules/subqueries-to-joins.ts';
import { unwrapCasts } from './rules/unwrap-casts.ts';
import { mapChildren } from './traverse.ts';

/** These look for the shapes that the binder makes, so they run before any filter has moved. */
const RESHAPE = [
  inlineShared,
  unshareUnderCorrelation,
  flattenUnions,
  absorbLateralSets,
  subqueriesToJoins,
];

const SIMPLIFY = [
  mergeProjections,
  foldConstants,
  unwrapCasts,
  narrowOuterJoins,
  pushFilters,
  pushJoinConditions,
];

/** A subplan may have been put in several places, and each copy has its own filters by now. */
function numberScans(root: Plan): Plan {
  let scans = 0;
  const visit = (node: Plan): Plan =>
    node.kind === 'scan' ? { ...node, id: ++scans } : mapChildren(node, visit);
  return visit(root);
}

/** The first half, after which views are matched. It asks nothing of connectors. */
export function simplify(bound: Plan, context: RuleContext): Plan {
  return applyUntilSettled(SIMPLIFY, applyOnce(RESHAPE, bound, context), context);
}

export function specialize(simplified: Plan, context: RuleContext): Plan {
  const mirrored = applyUntilSettled(
    [pushFilters, pushJoinConditions, mirrorKeyFilters],
    simplified,
    context,
  );
  const pushed = applyOnce([skipFolding, pushIntoConnectors], mirrored, context);
  const pruned = pruneColumns(applyOnce([skipTimeZone], pushed, context));
  return numberScans(applyOnce([pushLimits], pruned, context));
}

export function optimize(bound: Plan, context: RuleContext): Plan {
  return specialize(simplify(bound, context), context);
}
