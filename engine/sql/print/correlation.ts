/**
 * Keeps a correlated subquery from failing on rows that belong to no outer row. Where a filter ties
 * it to plain outer columns, the kernel computes it for all of its rows and joins afterwards.
 */
import type { Plan } from '../../plan/nodes.ts';
import { exprMayFail } from '../../plan/shredding/collections.ts';
import { allNodes, expressionsOf, isCorrelated } from '../../plan/traverse.ts';
import type { Surroundings } from './dialect.ts';

/** Conditions do not count, since SQL leaves their order open. */
function computesFallibly(node: Plan): boolean {
  const isCondition = node.kind === 'filter' || node.kind === 'join';
  return !isCondition && expressionsOf(node).some(exprMayFail) && isCorrelated(node);
}

/** What a correlated subquery or a lateral side sees. */
export function perRow(plan: Plan, around: Surroundings): Surroundings {
  const isFallible = around.isFallible || allNodes(plan).some(computesFallibly);
  return { ...around, isPerRow: true, isFallible };
}

export function seenByFilter(outer?: Surroundings): Surroundings | undefined {
  if (!outer?.isFallible) return outer;
  return {
    ...outer,
    column(id) {
      const term = outer.column(id);
      return { ...term, sql: outer.dialect.opaque(term) };
    },
  };
}
