/** What an optimizer rule is, and how a list of them is run. */
import type { Connector } from '../../connector.ts';
import type { Environment } from '../../environment.ts';
import type { Plan } from '../nodes.ts';
import { mapChildren } from '../traverse.ts';

export interface RuleContext {
  readonly environment: Environment;
  readonly connectors: ReadonlyMap<string, Connector>;
}

export interface Rule<Context = RuleContext> {
  readonly name: string;
  /** Returns a plan with the same columns and rows, or the very node where it does not apply. */
  apply(node: Plan, context: Context): Plan;
}

/** Every rule moves the plan one way, so this bounds only the time spent on a monstrous one. */
const MAX_PASSES = 20;

/** Offers each node to each rule, parents first. */
export function applyOnce<Context>(
  rules: readonly Rule<Context>[],
  root: Plan,
  context: Context,
): Plan {
  const visit = (node: Plan): Plan =>
    mapChildren(
      rules.reduce((current, rule) => rule.apply(current, context), node),
      visit,
    );
  return visit(root);
}

export function applyUntilSettled<Context>(
  rules: readonly Rule<Context>[],
  root: Plan,
  context: Context,
): Plan {
  let plan = root;
  for (let pass = 0; pass < MAX_PASSES; pass++) {
    const next = applyOnce(rules, plan, context);
    if (next === plan) break;
    plan = next;
  }
  return plan;
}
