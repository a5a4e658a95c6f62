/** The optimizer: which rules run, and in what order. The kernel orders joins within a fragment. */
import type { Ids } from './build.ts';
import type { Plan } from './nodes.ts';
import { absorbLateralSets } from './rules/absorb-lateral-sets.ts';
import { absorbSubplans } from './rules/absorb-subplans.ts';
import { countBeforeTopK } from './rules/count-before-top-k.ts';
import { factorJoinConditions } from './rules/factor-join-conditions.ts';
import { flattenUnions } from './rules/flatten-unions.ts';
import { foldConstants } from './rules/fold-constants.ts';
import { guardSubqueries } from './rules/guard-subqueries.ts';
import { hoistBindings } from './rules/hoist-bindings.ts';
import { inlineShared, unshareUnderCorrelation } from './rules/inline-shared.ts';
import { mergeProjections } from './rules/merge-projections.ts';
import { mirrorKeyFilters } from './rules/mirror-key-filters.ts';
import { narrowOuterJoins } from './rules/narrow-outer-joins.ts';
import { postponeCalls } from './rules/postpone-calls.ts';
import { pruneColumns } from './rules/prune-columns.ts';
import { pruneFields } from './rules/prune-fields.ts';
import { pushFilters, pushJoinConditions } from './rules/push-filters.ts';
import { pushIntoConnectors } from './rules/push-into-connectors.ts';
import { pushLimits } from './rules/push-limits.ts';
import { applyOnce, applyUntilSettled, type RuleContext } from './rules/rule.ts';
import { skipFolding } from './rules/skip-folding.ts';
import { skipTimeZone } from './rules/skip-time-zone.ts';
import { subqueriesToJoins } from './rules/subqueries-to-joins.ts';
import { unwrapCasts } from './rules/unwrap-casts.ts';
import { allNodes, numberScans } from './traverse.ts';

/** These look for the shapes that the binder makes, so they run before any filter has moved. */
const RESHAPE = [
  inlineShared,
  unshareUnderCorrelation,
  flattenUnions,
  absorbLateralSets,
  subqueriesToJoins,
  guardSubqueries,
];

const SIMPLIFY = [
  mergeProjections,
  foldConstants,
  unwrapCasts,
  narrowOuterJoins,
  pushFilters,
  factorJoinConditions,
  pushJoinConditions,
];

/** The first half, after which views are matched. It asks nothing of connectors. */
export function simplify(bound: Plan, context: RuleContext): Plan {
  const hoisted = applyOnce([hoistBindings], bound, context);
  return applyUntilSettled(SIMPLIFY, applyOnce(RESHAPE, hoisted, context), context);
}

/** Unused columns go first, since one that a connector cannot compute would hold back the rest. */
function withSubplansAbsorbed(plan: Plan, context: RuleContext, ids: Ids): Plan {
  const mayAbsorb = (node: Plan) =>
    node.kind === 'scan' && context.connectors.get(node.table.connector)?.absorb !== undefined;
  if (!context.environment.settings.pushdown || !allNodes(plan).some(mayAbsorb)) return plan;
  return applyOnce([absorbSubplans], pruneColumns(plan), { ...context, ids });
}

export function specialize(simplified: Plan, context: RuleContext, ids: Ids): Plan {
  const mirrored = applyUntilSettled(
    [pushFilters, pushJoinConditions, mirrorKeyFilters],
    applyOnce([countBeforeTopK], simplified, ids),
    context,
  );
  const absorbed = withSubplansAbsorbed(mirrored, context, ids);
  const pushed = applyOnce([skipFolding, pushIntoConnectors], absorbed, context);
  const pruned = pruneColumns(applyOnce([skipTimeZone, postponeCalls], pushed, context));
  return numberScans(pruneFields(applyOnce([pushLimits], pruned, context)));
}

export function optimize(bound: Plan, context: RuleContext, ids: Ids): Plan {
  return specialize(simplify(bound, context), context, ids);
}
