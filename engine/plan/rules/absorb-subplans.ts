import { withFirstRowsAbsorbed } from '../absorption/first-rows.ts';
import { withJoinsAbsorbed } from '../absorption/joins.ts';
import { absorbed, type AbsorptionContext, soleConnector } from '../absorption/offers.ts';
import { withPartialAbsorbed } from '../absorption/partial-aggregates.ts';
import { withScalarsJoined } from '../absorption/scalars.ts';
import { limitSubqueries } from '../cardinality.ts';
import type { Plan } from '../nodes.ts';
import { subqueriesOf } from '../traverse.ts';
import { applyOnce, type Rule } from './rule.ts';
import { skipTimeZone } from './skip-time-zone.ts';

function absorbAt(node: Plan, context: AbsorptionContext): Plan | undefined {
  switch (node.kind) {
    case 'limit':
      return withFirstRowsAbsorbed(node, context);
    case 'aggregate':
      return absorbed(node, context) ?? withPartialAbsorbed(node, context);
    case 'join':
      return absorbed(node, context) ?? withJoinsAbsorbed(node, context);
    case 'filter':
      // Any other filter is offered by `push-into-connectors`, and leaves the scan its splits.
      if (subqueriesOf(node).length === 0) return undefined;
      return absorbed(node, context) ?? withScalarsJoined(node, context);
    default:
      return undefined;
  }
}

/**
 * Puts one scan in the place of a subplan that a connector can run. Parents are offered first, so it
 * gets the largest. Where it refuses a node, it may yet take a part of that node's work.
 */
export const absorbSubplans: Rule<AbsorptionContext> = {
  name: 'absorb-subplans',
  apply(node, context) {
    // A connector does not know the session's time zone, so it takes only what needs none.
    const plain = soleConnector(node, context) ? applyOnce([skipTimeZone], node, context) : node;
    const isOffered = (subquery: Plan) => soleConnector(subquery, context) !== undefined;
    return limitSubqueries(absorbAt(plain, context) ?? plain, isOffered);
  },
};
