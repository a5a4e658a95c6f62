/** What users' code adds to a plan. A task runs it on one thread, however many its kernel has. */
import { definitionOf } from '../sql/functions/registry.ts';
import type { Expr, Plan } from './nodes.ts';
import { allNodes, argumentsOf, expressionsOf } from './traverse.ts';

function costOf(expr: Expr): number {
  const own = expr.kind === 'call' ? (definitionOf('scalar', expr.signature).serialCost ?? 0) : 0;
  return argumentsOf(expr).reduce((sum, argument) => sum + costOf(argument), own);
}

/** For each row that the node takes, in the unit of `ScanStatistics`. */
export function callCostOf(node: Plan): number {
  const calls =
    node.kind === 'aggregate' ? node.aggregates : node.kind === 'window' ? node.calls : [];
  const steps = calls.flatMap(
    ({ signature }) => definitionOf('aggregate', signature).transitions?.step.expr ?? [],
  );
  return [...expressionsOf(node), ...steps].reduce((sum, expr) => sum + costOf(expr), 0);
}

export function callsUsersCode(plan: Plan): boolean {
  return allNodes(plan).some((node) => callCostOf(node) > 0);
}
